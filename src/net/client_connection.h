#pragma once

#include <memory>
#include <string>

#include "net/descriptor.h"
#include "net/socket.h"
#include "routing/session.h"

namespace mcring::net {

class Worker;

// Moves bytes between a client's socket and its Session. It asks its worker to destroy it once the socket is
// closed and neither Asio nor a backend refers to it any more.
class ClientConnection {
 public:
  // What one costs beside its buffers, Asio's state for the socket included.
  static constexpr size_t kFixedBytes = 1536;

  ClientConnection(Worker& worker, Descriptor socket, std::shared_ptr<const std::string> listener,
                   std::shared_ptr<const routing::Router> router);

  const std::string& listener() const { return *listener_; }
  routing::Session& session() { return session_; }

  // Answers what has been received, then closes. Call it again until the connection has gone.
  void drain();
  // See Session::squeeze().
  std::optional<routing::Duration> squeeze();
  void evict();
  // Takes back a large buffer from a client that has gone quiet.
  void trim();

  routing::Link link;

 private:
  void advance();
  bool write();
  void read();
  void finish();
  void abort();

  Worker& worker_;
  const memory::Charge charge_;
  const std::shared_ptr<const std::string> listener_;
  const routing::Time connected_at_;
  Socket socket_;
  routing::Job wake_ = routing::Job::calling<&ClientConnection::advance>(this);
  routing::Job read_ = routing::Job::calling<&ClientConnection::read>(this);
  routing::Session session_;
  routing::Patience linger_;
  uint64_t written_ = 0;
  uint32_t seen_by_pacer_ = 0;
  bool reading_ = false;
  bool waiting_to_write_ = false;
  bool draining_ = false;
};

}  // namespace mcring::net
