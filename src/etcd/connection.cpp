#include "etcd/connection.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>

#include "net/stream.h"

namespace mcring::etcd {
namespace {

// After a pause, the deadline's alarm may ring before the loop has looked at a socket that holds the answer.
// So an operation that is out of time gets one more look, until the request is overdue by kMaxOverrun.
constexpr Duration kLastLook = 5ms;
constexpr Duration kMaxOverrun = 100ms;

// A quiet watch has no other way to learn that its connection is lost. It finds out within 25 seconds.
void tune(Socket& socket) {
  const auto set = [&socket](int level, int option, int value) {
    setsockopt(socket.native_handle(), level, option, &value, sizeof(value));
  };
  set(IPPROTO_TCP, TCP_NODELAY, 1);
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
  set(IPPROTO_TCP, TCP_KEEPIDLE, 10);
  set(IPPROTO_TCP, TCP_KEEPINTVL, 5);
  set(IPPROTO_TCP, TCP_KEEPCNT, 3);
}

}  // namespace

// All that a completion handler touches, so that the handler may outlive the connection.
struct Connection::Shared {
  explicit Shared(EventLoop& loop) : stream(loop) {}

  Stream stream;
  std::array<char, 16 * memory::kKiB> buffer{};
  std::optional<ErrorCode> outcome;
  size_t bytes = 0;
  Wait* wait = nullptr;
};

class Connection::Wait : public Waiter {
 public:
  Wait(Scheduler& scheduler, Shared& shared, Time deadline) : Waiter(scheduler), shared_(shared) {
    shared_.wait = this;
    if (deadline != kNever) wake_at(deadline + scheduler.paused());
  }
  ~Wait() { shared_.wait = nullptr; }

  using Waiter::wake;
  bool await_ready() const { return shared_.outcome.has_value(); }

 private:
  Shared& shared_;
};

Connection::Connection(EventLoop& loop, placement::Address address, std::shared_ptr<DnsEntry> name)
    : loop_(loop),
      address_(std::move(address)),
      name_(std::move(name)),
      shared_(std::make_shared<Shared>(loop)) {}

Connection::~Connection() { shared_->stream.close(); }

auto Connection::begin_operation() {
  shared_->outcome.reset();
  return [shared = shared_](ErrorCode error, size_t bytes = 0) {
    shared->outcome = error;
    shared->bytes = bytes;
    if (shared->wait != nullptr) shared->wait->wake();
  };
}

Task<ErrorCode> Connection::finish_operation(Time deadline) {
  Scheduler& scheduler = loop_.scheduler();
  while (!shared_->outcome && scheduler.running_time() < deadline) {
    Wait wait(scheduler, *shared_, deadline);
    co_await wait;
  }
  if (!shared_->outcome) {
    Wait wait(scheduler, *shared_, scheduler.running_time() + kLastLook);
    co_await wait;
  }
  const ErrorCode timed_out = asio::error::timed_out;
  if (scheduler.running_time() - kMaxOverrun > deadline) co_return timed_out;
  co_return shared_->outcome.value_or(timed_out);
}

Task<std::optional<std::string>> Connection::open(std::shared_ptr<const security::Keyring> keyring,
                                                  Time deadline) {
  Scheduler& scheduler = loop_.scheduler();
  const auto is_answered = [this] { return name_->endpoints().has_value(); };
  co_await poll_until(scheduler, deadline - scheduler.running_time(), is_answered);
  const Resolved resolved = name_->resolved();
  if (resolved.endpoints.empty()) co_return "the name does not resolve: " + resolved.error;

  ErrorCode error;
  for (const Endpoint& endpoint : resolved.endpoints) {
    endpoint_ = endpoint;
    error = co_await connect(deadline);
    if (!error || error == asio::error::timed_out) break;
    distrust();
  }
  if (error) co_return explain(error);

  Stream& stream = shared_->stream;
  stream.use_tls(keyring->connect(stream.socket().native_handle(), address_));
  if (!stream.has_tls()) co_return std::nullopt;
  stream.async_handshake(begin_operation());
  error = co_await finish_operation(deadline);
  if (error) co_return explain(error);
  co_return std::nullopt;
}

Task<ErrorCode> Connection::connect(Time deadline) {
  Socket& socket = shared_->stream.socket();
  const Endpoint endpoint = endpoint_.value();
  shared_->stream.close();
  socket.async_connect(Protocol::endpoint(endpoint.data(), endpoint.size()),
                       loop_.handler(begin_operation()));
  ErrorCode error = co_await finish_operation(deadline);
  if (!error) socket.non_blocking(true, error);
  if (error) co_return error;
  tune(socket);
  name_->on_connected(endpoint);
  co_return error;
}

Task<Reply> Connection::ask(const Request& request, std::string token, Time deadline) {
  reader_ = std::make_unique<HttpReader>(request.is_stream);
  std::string head = http_head(request, address_, token);
  const ErrorCode error = co_await send(std::move(head), request.body, deadline);
  if (error == asio::error::timed_out) co_return Reply{Verdict::broken, explain(error)};
  // A node that hangs up in the middle of a request may have said why.
  Reply reply = co_await receive(deadline);
  co_return reply;
}

Task<ErrorCode> Connection::send(std::string head, std::string_view body, Time deadline) {
  memory::Outbox outbox(loop_.context().memory);
  outbox.append(head);
  outbox.append(body);
  ErrorCode error;
  while (!error && !outbox.empty()) {
    outbox.consume(shared_->stream.write_some(outbox, error));
    if (error != asio::error::would_block) continue;
    shared_->stream.socket().async_wait(Socket::wait_write, loop_.handler(begin_operation()));
    error = co_await finish_operation(deadline);
  }
  co_return error;
}

Task<Reply> Connection::receive(Time deadline) {
  while (true) {
    std::optional<Reply> reply = reader_->next();
    if (reply) co_return std::move(*reply);
    shared_->stream.async_read({.rest = shared_->buffer}, begin_operation());
    const ErrorCode error = co_await finish_operation(deadline);
    if (error == asio::error::eof) {
      reader_->feed_end();
    } else if (error) {
      co_return Reply{Verdict::broken, explain(error)};
    } else {
      reader_->feed({shared_->buffer.data(), shared_->bytes});
    }
  }
}

bool Connection::is_reusable() const {
  pollfd socket{shared_->stream.socket().native_handle(), POLLIN, 0};
  return reader_ && reader_->is_reusable() && poll(&socket, 1, 0) == 0;
}

std::string Connection::explain(ErrorCode error) const {
  if (error == asio::error::timed_out) return "no answer in time";
  return shared_->stream.has_tls() ? "TLS failed: " + shared_->stream.failure() : error.message();
}

}  // namespace mcring::etcd
