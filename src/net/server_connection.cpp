#include "net/server_connection.h"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include "backend/backend.h"
#include "net/event_loop.h"
#include "net/stream.h"
#include "os/dns_cache.h"

namespace mcring {
namespace {

using namespace std::chrono_literals;
using Status = Stream::Status;

class ServerConnection final : public Transport, public std::enable_shared_from_this<ServerConnection> {
 public:
  ServerConnection(EventLoop& loop, Backend& backend, DnsCache& dns)
      : loop_(loop),
        backend_(&backend),
        moves_(backend.server().moves()),
        name_(dns.find(backend.server().location())),
        stream_(loop.poller(), advance_) {
    loop_.scheduler().post(advance_);
  }

  void write() override {
    Status status = Status::done;
    while (status == Status::done && stream_.is_writable() && !backend_->outbox().empty()) {
      const Stream::Result result = stream_.write_some(backend_->outbox());
      backend_->on_sent(result.bytes);
      status = result.status;
    }
    if (status == Status::failed) lose();
  }

  bool has_input() override { return stream_.unread() > 0; }

  void half_close() override {
    backend_ = nullptr;
    // Nothing has been sent on a connection that is not yet open.
    if (state_ != State::open) return close();
    state_ = State::orphaned;
    stream_.use_tls(nullptr);
    stream_.shut_down(SHUT_WR);
    loop_.scheduler().post(advance_);
  }

  bool is_finished() const override { return state_ != State::orphaned; }

  void close() override {
    if (trying_ && backend_ != nullptr) name_->on_unreachable(trying_);
    const bool may_hold_writes = state_ == State::orphaned || (backend_ != nullptr && !backend_->is_idle());
    backend_ = nullptr;
    state_ = State::closed;
    if (!may_hold_writes) stream_.set_reset_on_close(false);
    stream_.close();
  }

  bool is_outdated() const override {
    const Server& server = backend_->server();
    return generation_ != name_->generation() || moves_ != server.moves() ||
           stream_.has_tls() != server.uses_tls;
  }

 private:
  enum class State { resolving, connecting, shaking_hands, open, orphaned, closed };

  void advance() {
    const std::shared_ptr<ServerConnection> self = shared_from_this();  // A failure lets go of the transport.
    switch (state_) {
      case State::resolving:
        return resolve();
      case State::connecting:
        return on_connect(stream_.check_connection());
      case State::shaking_hands:
        return shake_hands();
      case State::open:
        while (state_ == State::open && stream_.is_readable()) read();
        if (state_ == State::open) write();
        return;
      case State::orphaned:
        return discard();
      case State::closed:
        return;
    }
  }

  void resolve() {
    std::optional<std::vector<Endpoint>> endpoints = name_->endpoints();
    if (!endpoints) {
      // The backend's timeout ends this wait for the name to resolve.
      loop_.scheduler().post_at(advance_, loop_.now() + 2ms);
    } else if (endpoints->empty()) {
      name_->on_unreachable(std::nullopt);
      backend_->on_failure(Failure::unresolved);
    } else {
      untried_.assign(endpoints->rbegin(), endpoints->rend());
      connect();
    }
  }

  void connect() {
    state_ = State::connecting;
    trying_ = untried_.back();
    untried_.pop_back();
    on_connect(stream_.connect(*trying_));
  }

  void on_connect(Status status) {
    if (status == Status::would_block) return;
    const std::optional<Endpoint> endpoint = std::exchange(trying_, std::nullopt);
    if (status == Status::failed) {
      name_->on_unreachable(endpoint);
      return untried_.empty() ? backend_->on_failure(Failure::refused) : connect();
    }
    stream_.set_option(IPPROTO_TCP, TCP_NODELAY, 1);  // fails on a Unix socket, which needs none
    // Unless close() finds it idle, the connection ends in a reset, also when the process is killed.
    // Otherwise the kernel would go on delivering the writes that it still holds.
    stream_.set_reset_on_close(true);
    generation_ = name_->on_connected(*endpoint);
    const Server& server = backend_->server();
    stream_.use_tls(server.keyring.get()->connect(stream_.descriptor(), server.address));
    state_ = State::shaking_hands;
    shake_hands();
  }

  void shake_hands() {
    const Status status = stream_.has_tls() ? stream_.shake_hands() : Status::done;
    if (status == Status::would_block) return;
    if (status != Status::done) return lose();
    state_ = State::open;
    loop_.read_clock();
    backend_->on_connected();
  }

  void read() {
    const auto [status, bytes] = stream_.read_some(backend_->read_space());
    if (status == Status::would_block) return;
    loop_.read_clock();
    if (status != Status::done) return lose();
    has_answered_ = true;
    backend_->on_received(bytes);
  }

  // In TLS 1.3, a server that refuses our certificate says so only after the handshake.
  void lose() {
    if (!stream_.has_tls() && !has_answered_)
      backend_->server().warn_once("it hung up without a word; if it runs with -Z, set server_tls.enabled");
    if (!stream_.has_tls() || has_answered_) return backend_->on_failure(Failure::closed);
    backend_->server().warn_once("TLS handshake failed: " + stream_.failure());
    backend_->on_failure(Failure::tls);
  }

  void discard() {
    std::array<char, 16 * memory::kKiB> bin;
    const Status status = stream_.read_some({.rest = bin}).status;
    if (status == Status::ended || status == Status::failed) state_ = State::closed;
  }

  EventLoop& loop_;
  Backend* backend_;  // null once the backend has closed or orphaned the connection
  const uint32_t moves_;
  const std::shared_ptr<DnsEntry> name_;
  Job advance_ = Job::calling<&ServerConnection::advance>(this);
  Stream stream_;
  State state_ = State::resolving;
  std::vector<Endpoint> untried_;
  std::optional<Endpoint> trying_;
  uint64_t generation_ = 0;
  bool has_answered_ = false;
};

}  // namespace

Dial dial_on(EventLoop& loop, DnsCache& dns) {
  return [&loop, &dns](Backend& backend) { return std::make_shared<ServerConnection>(loop, backend, dns); };
}

}  // namespace mcring
