#pragma once

#include "control/pool_maintenance.h"
#include "control/server_monitor.h"
#include "state/state_keeper.h"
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

  // `keeper` is null without state_dir.
  Rollout(Context& context, const Dial& dial, ListKeys list_keys, Pin pin, StateKeeper* keeper = nullptr,
          size_t ring_memory = Planner().ring_memory);

  // Takes the saved pools, if there are any, for the past of the first rollout. See StateKeeper::recover().
  void recover(const config::Config& config);
  const Transition& begin(const config::Config& config, const Planner::Cluster& cluster = {});
  // Call once every worker has adopted the step before. Null when the rollout has ended.
  const Topology* next_step();
  // The latest rollout's goal, which the workers may not have adopted yet.
  Topology topology() const { return topology_.get(); }

  // `observer` runs when a server has been ejected, or its ledger has stopped being empty.
  void observe_servers(std::function<void()> observer) { observer_ = std::move(observer); }
  // Call often, between rollouts. True if Planner::is_due(), which takes another rollout.
  bool tick();
  // The control thread's own view of a pool of topology().
  std::shared_ptr<const PoolView> view_of(const PoolSnapshot& snapshot) const {
    return maintenance_.view_of(snapshot);
  }
  WindowPolicy window_policy_of(const PoolState& pool) const;
  Rebalancer& rebalancer_of(const PoolSnapshot& snapshot) const {
    return maintenance_.rebalancer_of(snapshot);
  }

 private:
  void plan(const config::Config& config, const Planner::Cluster& cluster);
  void monitor_servers_of(const std::shared_ptr<const PoolSnapshot>& snapshot);
  void retire_unused_servers();

  Context& context_;
  const Dial dial_;
  const Pin pin_;
  StateKeeper* const keeper_;
  std::function<void()> observer_;
  std::map<Server*, ServerMonitor> monitors_;
  std::vector<std::weak_ptr<const PoolSnapshot>>
      snapshots_;  // A removed pool's lives until its last client leaves.
  PoolMaintenance maintenance_;
  const Planner planner_;
  Synchronized<Topology> topology_;
  Transition transition_;
  size_t steps_taken_ = 0;
  bool has_begun_ = false;
};

}  // namespace mcring
