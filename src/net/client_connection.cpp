#include "net/client_connection.h"

#include "telemetry/log.h"

namespace mcring {
namespace {

using namespace std::chrono_literals;
using End = Session::End;
using Status = Stream::Status;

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
      stream_(loop.poller(), wake_),
      session_(std::move(route), wake_) {
  stream_.open(std::move(socket));
  if (listener_->tls) stream_.use_tls(security::accept_tls(*listener_->tls, stream_.descriptor()));
  loop_.scheduler().post(wake_);
}

void ClientConnection::advance() {
  do {
    session_.advance();
  } while (write() || read());
  if (stream_.is_open() && session_.end() != End::not_yet) finish();
  if (!stream_.is_open() && session_.is_idle()) on_closed_(*this);
}

bool ClientConnection::write() {
  if (!stream_.is_writable() || !session_.has_output()) return false;
  const auto [status, bytes] = stream_.write_some(session_.outbox());
  session_.outbox().consume(bytes);
  written_ += bytes;
  if (status == Status::failed) abort();
  return true;
}

bool ClientConnection::read() {
  if (!session_.wants_bytes() || !stream_.is_readable()) return false;
  if (handshake_ != Handshake::over) return shake_hands();
  const auto [status, bytes] = stream_.read_some(session_.read_space());
  loop_.read_clock();
  if (status == Status::ended) {
    session_.pool().tally().add(PoolStat::client_eof);
    session_.on_end_of_input();
  } else if (status == Status::failed) {
    abort();
  } else {
    loop_.nap_policy().on_client(seen_in_period_, loop_.context().backlog);
    session_.on_received(bytes);
  }
  return true;
}

// Anybody can start a TLS handshake, so all of them together get only an eighth of the memory.
bool ClientConnection::shake_hands() {
  Process& process = loop_.context().process;
  if (handshake_ == Handshake::not_begun) {
    if (process.handshakes * kHandshakeBytes >= process.budget.limit() / 8) {
      loop_.scheduler().post_at(wake_, loop_.now() + 20ms);
      return false;
    }
    ++process.handshakes;
    process.budget.charge(kHandshakeBytes);
    handshake_ = Handshake::under_way;
  }
  const Status status = stream_.shake_hands();
  loop_.read_clock();
  if (status != Status::would_block) end_handshake();
  if (status == Status::ended) session_.on_end_of_input();  // as a load balancer's check does
  if (status == Status::failed) refuse_handshake(stream_.failure());
  return true;
}

void ClientConnection::end_handshake() {
  if (std::exchange(handshake_, Handshake::over) != Handshake::under_way) return;
  --loop_.context().process.handshakes;
  loop_.context().process.budget.release(kHandshakeBytes);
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
  stream_.say_goodbye();
  if (draining_ || session_.end() == End::by_proxy) {
    if (!draining_) stream_.shut_down(SHUT_WR);
    // The end of the stream counts as one byte.
    if (stream_.unacknowledged() > 1 && linger_.wait(loop_.scheduler(), wake_, kLinger)) return;
  }
  stream_.close();
}

void ClientConnection::abort() {
  stream_.close();
  end_handshake();
  session_.pool().tally().add(PoolStat::client_errors);
  session_.abandon();
  loop_.scheduler().post(wake_);
}

// Shuts down the receiving side, so that reads return what has arrived and then the end of input.
void ClientConnection::drain() {
  // A client that has only just connected has its first request on the way, and would take a close for an
  // outage.
  if (draining_ || (written_ == 0 && loop_.now() < connected_at_ + kTimeToSpeak)) return;
  draining_ = true;
  stream_.shut_down(SHUT_RD);
}

std::optional<Duration> ClientConnection::shed_memory() {
  if (!stream_.is_open()) return std::nullopt;
  return session_.shed_memory(written_ - (stream_.is_writable() ? 0 : stream_.unacknowledged()));
}

void ClientConnection::housekeep() {
  const bool is_shaking_hands = handshake_ != Handshake::over;
  if (stream_.is_open() && (is_shaking_hands || session_.awaits_login()) &&
      loop_.now() > connected_at_ + kTimeToGetIn) {
    is_shaking_hands ? refuse_handshake("timed out") : abort();
  } else if (session_.waits_with_large_inbox()) {
    session_.on_received(0);
    loop_.scheduler().post(wake_);
  }
}

void ClientConnection::evict() {
  stream_.set_reset_on_close(true);  // Otherwise the kernel would keep its unread replies.
  session_.pool().tally().add(PoolStat::clients_evicted);
  abort();
  // This frees the replies at once, so that the worker can see whether that was enough.
  session_.advance();
}

}  // namespace mcring
