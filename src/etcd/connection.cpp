#include "etcd/connection.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>

namespace mcring::etcd {
namespace {

using Status = Stream::Status;

// After a pause, the deadline's alarm may ring before the loop has looked at a socket that holds the answer.
// So an operation that is out of time gets one more look, until the request is overdue by kMaxOverrun.
constexpr Duration kLastLook = 5ms;
constexpr Duration kMaxOverrun = 100ms;

// A quiet watch has no other way to learn that its connection is lost. It finds out within 25 seconds.
void keep_alive(const Stream& stream) {
  stream.set_option(SOL_SOCKET, SO_KEEPALIVE, 1);
  stream.set_option(IPPROTO_TCP, TCP_KEEPIDLE, 10);
  stream.set_option(IPPROTO_TCP, TCP_KEEPINTVL, 5);
  stream.set_option(IPPROTO_TCP, TCP_KEEPCNT, 3);
}

}  // namespace

// Lasts until the stream is ready or the deadline has come.
class Connection::Wait : public Waiter {
 public:
  Wait(Scheduler& scheduler, std::shared_ptr<Wait*> place, Time deadline)
      : Waiter(scheduler), place_(std::move(place)) {
    *place_ = this;
    if (deadline != kNever) wake_at(deadline + scheduler.paused());
  }
  ~Wait() { *place_ = nullptr; }

  using Waiter::wake;
  bool await_ready() const { return false; }  // NOLINT(readability-convert-member-functions-to-static)

 private:
  const std::shared_ptr<Wait*> place_;
};

Connection::Connection(EventLoop& loop, placement::Address address, std::shared_ptr<DnsEntry> name)
    : loop_(loop), address_(std::move(address)), name_(std::move(name)), stream_(loop.poller(), on_ready_) {}

void Connection::on_ready() {
  if (*wait_ != nullptr) (*wait_)->wake();
}

Task<Status> Connection::persist(std::function<Status()> step, Time deadline) {
  Scheduler& scheduler = loop_.scheduler();
  Status status = step();
  for (bool is_last_look = false; status == Status::would_block && !is_last_look; status = step()) {
    is_last_look = scheduler.running_time() >= deadline;
    Wait wait(scheduler, wait_, is_last_look ? scheduler.running_time() + kLastLook : deadline);
    co_await wait;
  }
  co_return scheduler.running_time() - kMaxOverrun > deadline ? Status::would_block : status;
}

Task<std::optional<std::string>> Connection::open(std::shared_ptr<const security::Keyring> keyring,
                                                  Time deadline) {
  Scheduler& scheduler = loop_.scheduler();
  const auto is_answered = [this] { return name_->endpoints().has_value(); };
  co_await poll_until(scheduler, deadline - scheduler.running_time(), is_answered);
  const Resolved resolved = name_->resolved();
  if (resolved.endpoints.empty()) co_return "the name does not resolve: " + resolved.error;

  Status status = Status::failed;
  for (const Endpoint& endpoint : resolved.endpoints) {
    endpoint_ = endpoint;
    status = co_await connect(deadline);
    if (status != Status::failed) break;
    distrust();
  }
  if (status != Status::done) co_return explain(status);

  stream_.use_tls(keyring->connect(stream_.descriptor(), address_));
  if (!stream_.has_tls()) co_return std::nullopt;
  Task<Status> handshake = persist([this] { return stream_.shake_hands(); }, deadline);
  status = co_await handshake;
  if (status != Status::done) co_return explain(status);
  co_return std::nullopt;
}

Task<Status> Connection::connect(Time deadline) {
  const Endpoint endpoint = endpoint_.value();
  if (stream_.connect(endpoint) == Status::failed) co_return Status::failed;
  Task<Status> connecting = persist([this] { return stream_.check_connection(); }, deadline);
  const Status status = co_await connecting;
  if (status != Status::done) co_return status;
  stream_.set_option(IPPROTO_TCP, TCP_NODELAY, 1);
  keep_alive(stream_);
  name_->on_connected(endpoint);
  co_return status;
}

Task<Reply> Connection::ask(const Request& request, std::string token, Time deadline) {
  reader_ = std::make_unique<HttpReader>(request.is_stream);
  std::string head = http_head(request, address_, token);
  const Status status = co_await send(std::move(head), request.body, deadline);
  if (status == Status::would_block) co_return Reply{Verdict::broken, explain(status)};
  // A node that hangs up in the middle of a request may have said why.
  Reply reply = co_await receive(deadline);
  co_return reply;
}

Task<Status> Connection::send(std::string head, std::string_view body, Time deadline) {
  memory::Outbox outbox(loop_.context().memory);
  outbox.append(head);
  outbox.append(body);
  const auto write = [&] {
    const auto [status, bytes] = stream_.write_some(outbox);
    outbox.consume(bytes);
    return status;
  };
  Status status = Status::done;
  while (status == Status::done && !outbox.empty()) {
    Task<Status> writing = persist(write, deadline);
    status = co_await writing;
  }
  co_return status;
}

Task<Reply> Connection::receive(Time deadline) {
  Stream::Result result{Status::would_block};
  const auto read = [&] {
    if (!stream_.is_readable()) return Status::would_block;
    result = stream_.read_some({.rest = buffer_});
    return result.status;
  };
  while (true) {
    std::optional<Reply> reply = reader_->next();
    if (reply) co_return std::move(*reply);
    Task<Status> reading = persist(read, deadline);
    const Status status = co_await reading;
    if (status == Status::done) {
      reader_->feed({buffer_.data(), result.bytes});
    } else if (status == Status::ended) {
      reader_->feed_end();
    } else {
      co_return Reply{Verdict::broken, explain(status)};
    }
  }
}

bool Connection::is_reusable() const {
  pollfd socket{stream_.descriptor(), POLLIN, 0};
  return reader_ && reader_->is_reusable() && poll(&socket, 1, 0) == 0;
}

std::string Connection::explain(Status status) const {
  if (status == Status::would_block) return "no answer in time";
  return stream_.has_tls() ? "TLS failed: " + stream_.failure() : stream_.failure();
}

}  // namespace mcring::etcd
