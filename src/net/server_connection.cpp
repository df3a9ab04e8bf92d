#include "net/server_connection.h"

#include <boost/asio/ip/tcp.hpp>

#include "backend/backend.h"
#include "net/stream.h"
#include "os/dns_cache.h"

namespace mcring {
namespace {

using namespace std::chrono_literals;

class ServerConnection final : public Transport, public std::enable_shared_from_this<ServerConnection> {
 public:
  ServerConnection(EventLoop& loop, Backend& backend, DnsCache& dns)
      : loop_(loop),
        backend_(&backend),
        moves_(backend.server().moves()),
        name_(dns.find(backend.server().location())),
        stream_(loop) {
    loop_.scheduler().post(start_);
  }

  // Asio would close the socket gracefully, whatever its option says.
  ~ServerConnection() override {
    ErrorCode ignored;
    socket_.close(ignored);
  }

  void write() override {
    ErrorCode error;
    while (!error && !waiting_to_write_ && !backend_->outbox().empty()) {
      backend_->on_sent(stream_.write_some(backend_->outbox(), error));
    }
    if (error == asio::error::would_block) {
      waiting_to_write_ = true;
      socket_.async_wait(Socket::wait_write,
                         loop_.handler([this, self = shared_from_this()](ErrorCode /*error*/) {
                           waiting_to_write_ = false;
                           if (backend_ != nullptr) write();
                         }));
    } else if (error) {
      lose();
    }
  }

  void cancel_read() override { stream_.cancel(); }

  bool has_input() override {
    ErrorCode ignored;
    return socket_.available(ignored) > 0;
  }

  void half_close() override {
    backend_ = nullptr;
    ErrorCode ignored;
    stream_.cancel();  // the pending read points into the backend's memory
    socket_.shutdown(Socket::shutdown_send, ignored);
    is_orphan_ = true;
    discard();
  }

  bool is_finished() const override { return !is_orphan_; }

  void close() override {
    if (trying_ && backend_ != nullptr) name_->on_unreachable(trying_);
    const bool may_hold_writes = is_orphan_ || (backend_ != nullptr && !backend_->is_idle());
    backend_ = nullptr;
    ErrorCode ignored;
    if (!may_hold_writes) socket_.set_option(Socket::linger(false, 0), ignored);
    stream_.close();
  }

  bool is_outdated() const override {
    const Server& server = backend_->server();
    return generation_ != name_->generation() || moves_ != server.moves() ||
           stream_.has_tls() != server.uses_tls;
  }

 private:
  void start() {
    if (backend_ == nullptr) return;
    const std::shared_ptr<ServerConnection> self = shared_from_this();
    std::optional<std::vector<Endpoint>> endpoints = name_->endpoints();
    if (!endpoints) {
      // The backend's timeout ends this wait for the name to resolve.
      loop_.scheduler().post_at(start_, loop_.now() + 2ms);
    } else if (endpoints->empty()) {
      name_->on_unreachable(std::nullopt);
      backend_->on_failure(Failure::unresolved);
    } else {
      untried_.assign(endpoints->rbegin(), endpoints->rend());
      connect();
    }
  }

  void connect() {
    trying_ = untried_.back();
    untried_.pop_back();
    ErrorCode ignored;
    socket_.close(ignored);
    socket_.async_connect(
        Protocol::endpoint(trying_->data(), trying_->size()),
        loop_.handler([this, self = shared_from_this()](ErrorCode error) { on_connect(error); }));
  }

  void on_connect(ErrorCode error) {
    if (backend_ == nullptr) return;
    const std::optional<Endpoint> endpoint = std::exchange(trying_, std::nullopt);
    if (!error) socket_.non_blocking(true, error);
    if (error) {
      name_->on_unreachable(endpoint);
      return untried_.empty() ? backend_->on_failure(Failure::refused) : connect();
    }
    socket_.set_option(asio::ip::tcp::no_delay(true), error);  // fails on a Unix socket, which needs none
    // Unless close() finds it idle, the connection ends in a reset, also when the process is killed.
    // Otherwise the kernel would go on delivering the writes that it still holds.
    socket_.set_option(Socket::linger(true, 0), error);
    generation_ = name_->on_connected(*endpoint);
    const Server& server = backend_->server();
    stream_.use_tls(server.keyring.get()->connect(socket_.native_handle(), server.address));
    if (!stream_.has_tls()) return begin();
    stream_.async_handshake([this, self = shared_from_this()](ErrorCode failure, size_t /*bytes*/) {
      if (backend_ != nullptr) failure ? lose() : begin();
    });
  }

  void begin() {
    backend_->on_connected();
    read();
  }

  void read() {
    if (backend_ == nullptr) return;
    stream_.async_read(backend_->read_space(), [this, self = shared_from_this()](
                                                   ErrorCode error, size_t bytes) { on_read(error, bytes); });
  }

  void on_read(ErrorCode error, size_t bytes) {
    if (backend_ == nullptr) return;
    if (error == asio::error::operation_aborted) {
      backend_->on_read_cancelled();
    } else if (error) {
      return lose();
    } else {
      has_answered_ = true;
      backend_->on_received(bytes);
    }
    // The next read comes after the replies have been passed on.
    loop_.scheduler().post_last(read_);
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
    thread_local std::array<char, 16 * memory::kKiB> bin;
    socket_.async_read_some(asio::buffer(bin), loop_.handler([this, self = shared_from_this()](
                                                                 ErrorCode error, size_t /*bytes*/) {
      is_orphan_ = !error;
      if (is_orphan_) discard();
    }));
  }

  EventLoop& loop_;
  Backend* backend_;  // null once the backend has closed or orphaned the connection
  const uint32_t moves_;
  const std::shared_ptr<DnsEntry> name_;
  Stream stream_;
  Socket& socket_ = stream_.socket();
  std::vector<Endpoint> untried_;
  std::optional<Endpoint> trying_;
  uint64_t generation_ = 0;
  bool waiting_to_write_ = false;
  bool is_orphan_ = false;
  bool has_answered_ = false;
  Job read_ = Job::calling<&ServerConnection::read>(this);
  Job start_ = Job::calling<&ServerConnection::start>(this);
};

}  // namespace

Dial dial_on(EventLoop& loop, DnsCache& dns) {
  return [&loop, &dns](Backend& backend) { return std::make_shared<ServerConnection>(loop, backend, dns); };
}

}  // namespace mcring
