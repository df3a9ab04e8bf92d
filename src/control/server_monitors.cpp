#include "control/server_monitors.h"

#include <set>

namespace mcring {

void ServerMonitors::admit(const Topology& topology) {
  for (const std::shared_ptr<const PoolSnapshot>& snapshot : topology) {
    snapshots_.push_back(snapshot);
    for (const std::shared_ptr<Server>& server : snapshot->known) {
      Entry& entry = entries_[server.get()];
      if (!entry.server) {
        entry = {server, dns_.find(server->address()),
                 std::make_unique<ServerMonitor>(context_, server, dial_)};
      }
      entry.monitor->set_snapshot(snapshot);
    }
  }
}

void ServerMonitors::start(const Server* server) {
  if (const auto entry = entries_.find(server); entry != entries_.end()) entry->second.monitor->start();
}

void ServerMonitors::retire_unused() {
  if (std::erase_if(snapshots_, [](const auto& snapshot) { return snapshot.expired(); }) == 0) return;
  std::set<const Server*> used;
  for (const auto& weak : snapshots_) {
    if (const std::shared_ptr<const PoolSnapshot> snapshot = weak.lock()) {
      for (const std::shared_ptr<Server>& server : snapshot->known) used.insert(server.get());
    }
  }
  std::erase_if(entries_, [&used](const auto& entry) {
    if (used.contains(entry.first)) return false;
    entry.second.server->retire();
    return true;
  });
}

}  // namespace mcring
