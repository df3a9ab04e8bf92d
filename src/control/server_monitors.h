#pragma once

#include <map>
#include <memory>

#include "control/server_monitor.h"
#include "os/dns_cache.h"
#include "topology/planner.h"

namespace mcring {

// Keeps a medic and a resolved name for every server that some plan in use routes to. An old plan stays in
// use for as long as a removed pool has clients. Control thread only.
class ServerMonitors {
 public:
  ServerMonitors(Context& context, DnsCache& dns, Dial dial)
      : context_(context), dns_(dns), dial_(std::move(dial)) {}

  void admit(const Topology& topology);
  // The server may have been discharged since it called.
  void start(const Server* server);
  void retire_unused();

 private:
  struct Entry {
    std::shared_ptr<Server> server;
    std::shared_ptr<DnsEntry> name;
    std::unique_ptr<ServerMonitor> monitor;
  };

  Context& context_;
  DnsCache& dns_;
  Dial dial_;
  std::vector<std::weak_ptr<const PoolSnapshot>> snapshots_;
  std::map<const Server*, Entry> entries_;
};

}  // namespace mcring
