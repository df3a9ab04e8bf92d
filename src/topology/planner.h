#pragma once

#include "memory/budget.h"
#include "topology/transition.h"

namespace mcring {

// For each pool of `config`, the pool of `previous` that it continues, or null. That is the one with its
// name, or else one whose name has gone and that shared a listener with it.
Topology find_predecessors(const config::Config& config, Topology previous);

// Works out the steps from the topology in use to a new configuration. It changes nothing that is in use.
struct Planner {
  // The pools that are in a cluster, and the time of day that their windows go by.
  struct Cluster {
    Agreement pools;
    int64_t unix_milliseconds;
    std::shared_ptr<const routing::History> routes;  // null outside a cluster
  };

  size_t threads;
  std::function<void(Server&)> wake_monitor;  // for each new Server
  std::function<WindowPolicy(const PoolState&)> window_policy_of = [](const PoolState&) {
    return WindowPolicy::expire;
  };
  size_t ring_memory = 64 * memory::kMiB;  // for each pool's previous rings
  journal::Journal* journal = nullptr;     // for each new pool

  // Builds the rings, which takes too long for a worker's thread. A server that `previous` has too is carried
  // over with its health and ledger.
  Transition plan(const config::Config& file, const Topology& previous, Time now,
                  const Cluster& cluster = {}) const;
  // Whether planning again, with the same configuration, would close a handover window or drop a fence.
  bool is_due(const Topology& topology, Time now) const;

 private:
  // Gives the transition its steps, but for the prepare step, which it returns if there is one.
  std::optional<Topology> plan_pools(const config::Config& config, const Topology& previous, Time now,
                                     const Cluster& cluster, const routing::Names& outdated,
                                     Transition& transition) const;
  bool can_save(const Topology& topology) const;
};

}  // namespace mcring
