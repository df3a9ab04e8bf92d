#pragma once

#include <functional>

#include "memory/budget.h"
#include "topology/pool_snapshot.h"

namespace mcring {

using Topology = std::vector<std::shared_ptr<const PoolSnapshot>>;

// The way from one configuration to the next.
//
// Threads adopt a plan at different moments, so two neighbouring steps are in use together. Each therefore
// invalidates a key wherever its neighbours may read it. Every thread must have adopted one step before any
// adopts the next.
struct Transition {
  // If keys move, first the old pools with knowledge of the next ring. Then the new pools, twice if a window
  // closes: stop reading, then stop invalidating.
  std::vector<Topology> steps;
  std::vector<std::shared_ptr<Server>> affected;  // the servers of the pools whose keys move
  std::vector<std::string> notices;
  std::vector<std::string> warnings;
  std::set<const Server*> joining;
  // Each pool whose window closes, before and after.
  std::vector<std::pair<Topology::value_type, Topology::value_type>> closings;

  // Before the first step: keys are about to move between servers that may be one memcached.
  void question_identities() const {
    for (const std::shared_ptr<Server>& server : affected) server->identity().question();
  }
  // Before each step and after the last: a stand-in's keys are not those it had when its fence was noted.
  void reset_fences() const {
    for (const std::shared_ptr<Server>& server : affected) server->fence().invalidate();
  }
};

// What becomes of a pool's open windows.
enum class WindowPolicy {
  expire,  // once their time is up
  stay,
  scanned,  // they close, except for a server that the rebalancer passed over
};

struct Planner {
  size_t threads;
  std::function<void(Server&)> wake_monitor;
  std::function<WindowPolicy(const PoolState&)> window_policy_of = [](const PoolState&) {
    return WindowPolicy::expire;
  };
  size_t ring_memory = 64 * memory::kMiB;  // for each pool's earlier rings

  // Builds the rings, which takes too long for a worker's thread, and gives the servers their settings. A
  // server that `previous` has too is carried over with its health and ledger, also when its pool was renamed
  // but kept a listener.
  Transition plan(const config::Config& config, const Topology& previous, Time now) const;
  // Whether planning again would close a window.
  bool is_due(const Topology& topology, Time now) const;
};

}  // namespace mcring
