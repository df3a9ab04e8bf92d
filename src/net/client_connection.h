#pragma once

#include <memory>
#include <string>

#include "client/session.h"
#include "net/event_loop.h"
#include "net/stream.h"

namespace mcring {

// The listener that a client came in by.
struct ListenerInfo {
  std::string address;
  security::TlsContext tls;
  const PoolState* pool;  // the pool whose TLS and login rules the client has met

  // What a connection costs beside its buffers. OpenSSL's share includes a record each way.
  static constexpr size_t kPlainBytes = memory::kKiB;
  size_t fixed_bytes() const { return tls ? 52 * memory::kKiB : kPlainBytes; }
};

// Moves bytes between a client's socket and its Session. Once the socket is closed and no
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
  enum class Handshake : uint8_t { not_begun, under_way, over };

  void advance();
  // These return whether they changed anything that the session may act on.
  bool write();
  bool read();
  bool shake_hands();
  void end_handshake();
  void refuse_handshake(const std::string& cause);
  void finish();

  EventLoop& loop_;
  const OnClosed& on_closed_;
  const memory::Charge charge_;
  const std::shared_ptr<const ListenerInfo> listener_;
  const Time connected_at_;

  Job wake_ = Job::calling<&ClientConnection::advance>(this);
  Stream stream_;
  Session session_;
  PollTimer linger_;
  uint64_t written_ = 0;
  uint32_t seen_in_period_ = 0;
  Handshake handshake_ = listener_->tls ? Handshake::not_begun : Handshake::over;
  bool draining_ = false;
};
static_assert(sizeof(ClientConnection) <= ListenerInfo::kPlainBytes);

}  // namespace mcring
