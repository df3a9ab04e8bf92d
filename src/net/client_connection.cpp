#include "net/client_connection.h"

#include "telemetry/log.h"

namespace mcring {
namespace {

using namespace std::chrono_literals;
using End = Session::End;

constexpr Duration kLinger = 2s;
constexpr Duration kTimeToSpeak = 500ms;
constexpr Duration kTimeToGetIn = 5s;                   // for the handshake and the login
constexpr size_t kHandshakeBytes = 128 * memory::kKiB;  // the longest message that OpenSSL takes

}  // namespace

ClientConnection::ClientConnection(EventLoop& loop, const OnClosed& on_closed, Descriptor socket,
                                   std::shared_ptr<const ListenerInfo> listener, std::shared_ptr<Route> route)
    : loop_(loop),
      on_closed_(on_closed),
      charge_(loop.context().process.budget, listener->fixed_bytes()),
      listener_(std::move(listener)),
      connected_at_(loop.now()),
      stream_(loop),
      session_(std::move(route), wake_) {
  ErrorCode error;
  socket_.assign(Protocol(AF_UNSPEC, 0), socket.get(), error);
  if (!error) {
    socket.release();
    socket_.non_blocking(true, error);
  }
  needs_handshake_ = !error && listener_->tls;
  if (needs_handshake_) stream_.use_tls(security::accept_tls(*listener_->tls, socket_.native_handle()));
  if (error) abort();
  loop_.scheduler().post(wake_);
}

void ClientConnection::advance() {
  do {
    session_.advance();
  } while (write());
  // Asio tries a read before it waits, mostly in vain, so the read is put off until after this turn's writes.
  if (session_.wants_bytes() && !reading_) loop_.scheduler().post_last(read_);
  if (socket_.is_open() && session_.end() != End::not_yet) finish();
  if (!socket_.is_open() && session_.is_idle() && !reading_ && !waiting_to_write_) on_closed_(*this);
}

// True if it changed anything that the session may act on.
bool ClientConnection::write() {
  if (waiting_to_write_ || !session_.has_output()) return false;
  ErrorCode error;
  const size_t bytes = stream_.write_some(session_.outbox(), error);
  session_.outbox().consume(bytes);
  written_ += bytes;
  if (error == asio::error::would_block) {
    waiting_to_write_ = true;
    socket_.async_wait(Socket::wait_write, loop_.handler([this](ErrorCode /*error*/) {
      waiting_to_write_ = false;
      advance();
    }));
  } else if (error) {
    abort();
  }
  return true;
}

void ClientConnection::read() {
  if (!session_.wants_bytes() || reading_) return;
  if (needs_handshake_) return has_spoken_ ? shake_hands() : await_handshake();
  reading_ = true;
  stream_.async_read(session_.read_space(), [this](ErrorCode error, size_t bytes) {
    reading_ = false;
    if (!socket_.is_open()) return advance();
    if (!error || error == asio::error::operation_aborted) {
      loop_.nap_policy().on_client(seen_in_period_, loop_.context().backlog);
      session_.on_received(bytes);
    } else if (error == asio::error::eof) {
      session_.pool().tally().add(PoolStat::client_eof);
      session_.on_end_of_input();
    } else {
      abort();
    }
    advance();
  });
}

void ClientConnection::await_handshake() {
  reading_ = true;
  socket_.async_wait(Socket::wait_read, loop_.handler([this](ErrorCode /*error*/) {
    reading_ = false;
    has_spoken_ = true;
    advance();
  }));
}

// Anybody can start a TLS handshake, so all of them together get only an eighth of the memory.
void ClientConnection::shake_hands() {
  Context& context = loop_.context();
  Process& process = context.process;
  if (process.handshakes * kHandshakeBytes >= process.budget.limit() / 8)
    return context.scheduler.post_at(read_, context.now() + 20ms);
  ++process.handshakes;
  process.budget.charge(kHandshakeBytes);
  reading_ = true;
  stream_.async_handshake([this, &process](ErrorCode error, size_t /*bytes*/) {
    reading_ = needs_handshake_ = false;
    --process.handshakes;
    process.budget.release(kHandshakeBytes);
    if (error == asio::error::eof) {
      session_.on_end_of_input();  // as a load balancer's check does
    } else if (error && socket_.is_open()) {
      refuse_handshake(stream_.failure());
    }
    advance();
  });
}

void ClientConnection::refuse_handshake(const std::string& cause) {
  session_.pool().tally().add(PoolStat::failed_handshakes);
  static log::Throttle throttle;
  throttle.warning(loop_.now(), "pool {}: TLS handshake with a client failed: {}",
                   session_.pool().settings().name, cause);
  abort();
}

// Closing a socket with unread input resets it, which destroys replies that have not yet been delivered.
void ClientConnection::finish() {
  ErrorCode ignored;
  stream_.say_goodbye();
  if (draining_ || session_.end() == End::by_proxy) {
    if (!draining_) socket_.shutdown(Socket::shutdown_send, ignored);
    // The end of the stream counts as one byte.
    if (stream_.unacknowledged() > 1 && linger_.wait(loop_.scheduler(), wake_, kLinger)) return;
  }
  stream_.close();
}

void ClientConnection::abort() {
  stream_.close();
  session_.pool().tally().add(PoolStat::client_errors);
  session_.abandon();
}

// Shuts down the receiving side, so that reads return what has arrived and then the end of input.
void ClientConnection::drain() {
  // A client that has only just connected has its first request on the way, and would take a close for an
  // outage.
  if (draining_ || (written_ == 0 && loop_.now() < connected_at_ + kTimeToSpeak)) return;
  ErrorCode ignored;
  draining_ = true;
  socket_.shutdown(Socket::shutdown_receive, ignored);
}

std::optional<Duration> ClientConnection::shed_memory() {
  if (!socket_.is_open()) return std::nullopt;
  return session_.shed_memory(written_ - (waiting_to_write_ ? stream_.unacknowledged() : 0));
}

void ClientConnection::housekeep() {
  Scheduler& scheduler = loop_.scheduler();
  if (socket_.is_open() && (needs_handshake_ || session_.awaits_login()) &&
      scheduler.now() > connected_at_ + kTimeToGetIn) {
    needs_handshake_ ? refuse_handshake("timed out") : abort();
    scheduler.post(wake_);
  } else if (reading_ && session_.read_space().is_large()) {
    stream_.cancel();
  }
}

void ClientConnection::evict() {
  ErrorCode ignored;
  // This resets the connection, or the kernel would keep its unread replies.
  socket_.set_option(Socket::linger(true, 0), ignored);
  session_.pool().tally().add(PoolStat::clients_evicted);
  abort();
  // This frees the replies at once, so that the worker can see whether that was enough.
  session_.advance();
  loop_.scheduler().post(wake_);
}

}  // namespace mcring
