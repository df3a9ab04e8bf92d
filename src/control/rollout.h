#pragma once

#include "control/pool_maintenance.h"
#include "control/server_monitor.h"
#include "topology/planner.h"

namespace mcring {

// The steps by which a new configuration takes effect, and a monitor for each server that is in use. The
// proxy and the simulation both run this, and differ only in how they hand a step to the workers:
//
//   rollout.begin(config);
//   while (const Topology* step = rollout.next_step()) { /* have every worker adopt *step */ }
//
// Control thread only, except for topology().
class Rollout {
 public:
  // Returns something to be kept for as long as the server is in use, such as its entry in the DNS cache.
  using Pin = std::function<std::shared_ptr<void>(const Server&)>;

  Rollout(Context& context, const Dial& dial, ListKeys list_keys, Pin pin,
          size_t ring_memory = Planner().ring_memory);

  const Transition& begin(const config::Config& config);
  // Call once every worker has adopted the step before. Null when the rollout has ended.
  const Topology* next_step();
  // The latest rollout's goal, which the workers may not have adopted yet.
  Topology topology() const { return topology_.get(); }

  // Call often, between rollouts. True if Planner::is_due(), which takes another rollout.
  bool tick();
  Rebalancer& rebalancer_of(const PoolSnapshot& snapshot) const {
    return maintenance_.rebalancer_of(snapshot);
  }

 private:
  void monitor_servers_of(const std::shared_ptr<const PoolSnapshot>& snapshot);
  void retire_unused_servers();

  Context& context_;
  const Dial dial_;
  const Pin pin_;
  std::map<Server*, ServerMonitor> monitors_;
  std::vector<std::weak_ptr<const PoolSnapshot>>
      snapshots_;  // A removed pool's lives until its last client leaves.
  PoolMaintenance maintenance_;
  const Planner planner_;
  Synchronized<Topology> topology_;
  Transition transition_;
  size_t steps_taken_ = 0;
};

}  // namespace mcring
