#include "net/client_connection.h"

#include "net/worker.h"

namespace mcring::net {
namespace {

using namespace std::chrono_literals;
using End = routing::Session::End;
using telemetry::PoolStat;

constexpr routing::Duration kLinger = 2s;
constexpr routing::Duration kTimeToSpeak = 500ms;

}  // namespace

ClientConnection::ClientConnection(Worker& worker, Descriptor socket,
                                   std::shared_ptr<const std::string> listener,
                                   std::shared_ptr<const routing::Router> router)
    : worker_(worker),
      charge_(router->context().process.budget, kFixedBytes),
      listener_(std::move(listener)),
      connected_at_(router->context().loop.now()),
      socket_(worker.loop().io()),
      session_(std::move(router), wake_) {
  ErrorCode error;
  socket_.assign(Protocol(AF_UNSPEC, 0), socket.get(), error);
  if (!error) {
    socket.release();
    socket_.non_blocking(true, error);
  }
  if (error) abort();
  worker_.loop().context().loop.soon(wake_);
}

void ClientConnection::advance() {
  do {
    session_.advance();
  } while (write());
  // Asio tries a read before it waits, mostly in vain, so that comes after this turn's writes.
  if (session_.wants_bytes() && !reading_) worker_.loop().context().loop.last(read_);
  if (socket_.is_open() && session_.end() != End::not_yet) finish();
  if (!socket_.is_open() && session_.is_idle() && !reading_ && !waiting_to_write_) worker_.remove(*this);
}

// True if it changed anything that the session may act on.
bool ClientConnection::write() {
  if (waiting_to_write_ || !session_.has_output()) return false;
  ErrorCode error;
  const size_t bytes = write_some(socket_, session_.outbox(), error);
  session_.outbox().consume(bytes);
  written_ += bytes;
  if (error == asio::error::would_block) {
    waiting_to_write_ = true;
    socket_.async_wait(Socket::wait_write, worker_.loop().handler([this](ErrorCode /*error*/) {
      waiting_to_write_ = false;
      advance();
    }));
  } else if (error) {
    abort();
  }
  return true;
}

void ClientConnection::read() {
  if (!session_.wants_bytes()) return;
  reading_ = true;
  async_read(socket_, session_.read_space(), worker_.loop().handler([this](ErrorCode error, size_t bytes) {
    reading_ = false;
    if (!socket_.is_open()) return advance();
    if (!error || error == asio::error::operation_aborted) {
      worker_.loop().pacer().on_client(seen_by_pacer_, worker_.loop().context().calls_with_servers);
      session_.on_received(bytes);
    } else if (error == asio::error::eof) {
      session_.router().tally().add(PoolStat::client_eof);
      session_.on_end_of_input();
    } else {
      abort();
    }
    advance();
  }));
}

// Closing a socket with unread input resets it, which destroys replies that have not yet been delivered.
void ClientConnection::finish() {
  ErrorCode ignored;
  if (draining_ || session_.end() == End::by_proxy) {
    if (!draining_) socket_.shutdown(Socket::shutdown_send, ignored);
    // The end of the stream counts as one byte.
    if (unacknowledged(socket_) > 1 && linger_.wait(worker_.loop().context().loop, wake_, kLinger)) return;
  }
  socket_.close(ignored);
}

void ClientConnection::abort() {
  ErrorCode ignored;
  socket_.close(ignored);
  session_.router().tally().add(PoolStat::client_errors);
  session_.abandon();
}

// Reads now return what has arrived, and the end of input instead of waiting for more.
void ClientConnection::drain() {
  // A client that has only just connected has its first request on the way, and would take a close for an
  // outage.
  if (draining_ || (written_ == 0 && worker_.loop().context().loop.now() < connected_at_ + kTimeToSpeak))
    return;
  ErrorCode ignored;
  draining_ = true;
  socket_.shutdown(Socket::shutdown_receive, ignored);
}

std::optional<routing::Duration> ClientConnection::squeeze() {
  if (!socket_.is_open()) return std::nullopt;
  return session_.squeeze(written_ - (waiting_to_write_ ? unacknowledged(socket_) : 0));
}

void ClientConnection::trim() {
  ErrorCode ignored;
  if (reading_ && session_.read_space().rest.size() > 2 * protocol::Inbox::kIdleSize) socket_.cancel(ignored);
}

void ClientConnection::evict() {
  ErrorCode ignored;
  socket_.set_option(Socket::linger(true, 0), ignored);  // or the kernel would keep its unread replies
  session_.router().tally().add(PoolStat::clients_evicted);
  abort();
  session_.advance();  // frees its replies at once, so that the worker can see whether that was enough
  worker_.loop().context().loop.soon(wake_);
}

}  // namespace mcring::net
