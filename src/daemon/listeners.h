#pragma once

#include <map>
#include <memory>
#include <vector>

#include "daemon/worker.h"
#include "net/acceptor.h"

namespace mcring {

using Sockets = std::map<std::string, std::shared_ptr<const ListeningSocket>>;  // by address

// Accepts every pool's clients, on the first worker's thread, and gives each to the worker that has the
// fewest.
class Listeners {
 public:
  explicit Listeners(const std::vector<std::unique_ptr<Worker>>& workers) : workers_(workers) {}

  // Stops listening on every socket but these. Clients that were already waiting still get in, unless systemd
  // keeps them waiting for the next process.
  void close_all_but(const Sockets& sockets);
  // Listens on these sockets. Every worker must have adopted `topology`.
  void open(const Sockets& sockets, const Topology& topology, size_t max_connections);

 private:
  struct Listener {
    std::shared_ptr<const ListenerInfo> listener;
    std::shared_ptr<PoolState> pool;
    std::unique_ptr<Acceptor> acceptor;
  };
  void admit(const Listener& listener_state, Descriptor socket);

  const std::vector<std::unique_ptr<Worker>>& workers_;
  std::map<std::string, Listener> listeners_;
  size_t max_connections_ = 0;
  size_t turn_ = 0;
};

}  // namespace mcring
