#pragma once

#include <list>
#include <memory>
#include <thread>

#include "admin/status_snapshot.h"
#include "daemon/proxy.h"
#include "net/acceptor.h"

namespace mcring::admin {

enum class Access {
  read_only,
  // Also allows POST, to reload, rebalance, eject and restore. It is for a Unix socket, whose permissions
  // keep others out.
  control,
};

// Serves the admin port and the control socket, on a thread of its own. One request on each connection.
class HttpServer : boost::noncopyable {
 public:
  explicit HttpServer(Proxy& proxy);
  ~HttpServer();

  // Call before start(). Throws BindError.
  void listen(const config::Listener& listener, Access access);
  void start();

 private:
  class Exchange;
  // Each listener has its own list, so that a flood on the admin port cannot keep a reload out.
  using Exchanges = std::list<std::shared_ptr<Exchange>>;

  Proxy& proxy_;
  EventLoop loop_;
  RingStatsCache ring_stats_;
  std::list<Exchanges> exchanges_;
  std::list<Acceptor> acceptors_;
  std::thread thread_;
};

}  // namespace mcring::admin
