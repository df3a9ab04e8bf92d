#pragma once

#include <memory>
#include <string>

#include "client/session.h"
#include "net/stream.h"
#include "os/descriptor.h"

namespace mcring {

// The listener that a client came in by.
struct ListenerInfo {
  std::string address;
  security::TlsContext tls;
  const PoolState* pool;  // the pool whose TLS and login rules the client has met

  // What a connection costs beside its buffers: Asio's state for the socket, and OpenSSL's with a record each
  // way.
  size_t fixed_bytes() const { return tls ? 52 * memory::kKiB : 1792; }
};

// Moves bytes between a client's socket and its Session. Once the socket is closed and neither Asio nor a
// backend refers to the connection any more, it calls `on_closed`, which destroys it.
class ClientConnection {
 public:
  using OnClosed = std::function<void(ClientConnection&)>;

  // `on_closed` must outlive the connection.
  ClientConnection(EventLoop& loop, const OnClosed& on_closed, Descriptor socket,
                   std::shared_ptr<const ListenerInfo> listener, std::shared_ptr<Route> route);

  const ListenerInfo& listener() const { return *listener_; }
  Session& session() { return session_; }

  // Answers what has been received, then closes. Call it again until the connection has gone.
  void drain();
  // See Session::shed_memory().
  std::optional<Duration> shed_memory();
  void evict();
  void abort();
  // Call once a second. It ends a handshake or login that is overdue, and takes back a large buffer from a
  // client that has gone quiet.
  void housekeep();

  ListHook link;

 private:
  void advance();
  bool write();
  void read();
  void await_handshake();
  void shake_hands();
  void refuse_handshake(const std::string& cause);
  void finish();

  EventLoop& loop_;
  const OnClosed& on_closed_;
  const memory::Charge charge_;
  const std::shared_ptr<const ListenerInfo> listener_;
  const Time connected_at_;
  Stream stream_;
  Socket& socket_ = stream_.socket();

  Job wake_ = Job::calling<&ClientConnection::advance>(this);
  Job read_ = Job::calling<&ClientConnection::read>(this);
  Session session_;
  PollTimer linger_;
  uint64_t written_ = 0;
  uint32_t seen_in_period_ = 0;
  bool reading_ = false;
  bool needs_handshake_ = false;
  bool has_spoken_ = false;
  bool waiting_to_write_ = false;
  bool draining_ = false;
};

}  // namespace mcring
