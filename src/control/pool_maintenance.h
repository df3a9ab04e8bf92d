#pragma once

#include "control/rebalancer.h"

namespace mcring {

// The control thread's work on whole pools: the rebalancers, and the search for aliases. It adopts each step
// of a rollout as a worker does, since it changes items too.
class PoolMaintenance {
 public:
  PoolMaintenance(Context& context, Dial dial, ListKeys list_keys)
      : context_(context), pools_(context, std::move(dial)), list_keys_(std::move(list_keys)) {}

  void adopt(const Topology& topology);
  // Looks for aliases, and for items on servers that have joined. Call it when every thread has adopted the
  // last step.
  void inspect_servers(const Transition& transition);
  void tick();

  WindowPolicy window_policy_of(const PoolState& state) const;
  std::shared_ptr<const PoolView> view_of(const PoolSnapshot& snapshot) const { return pools_.of(snapshot); }
  Rebalancer& rebalancer_of(const PoolSnapshot& snapshot) const {
    return *rebalancers_.at(snapshot.state.get());
  }

 private:
  bool needs_comparing(const PoolSnapshot& snapshot) const;
  Task<> compare(std::shared_ptr<const PoolView> pool);

  Context& context_;
  Topology topology_;
  PoolViews pools_;
  std::multiset<const PoolState*> comparing_;  // the pools in which aliases are being looked for
  const ListKeys list_keys_;
  std::map<const PoolState*, std::shared_ptr<Rebalancer>> rebalancers_;
};

}  // namespace mcring
