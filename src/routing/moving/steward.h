#pragma once

#include "routing/moving/rebalancer.h"
#include "routing/routers.h"

namespace mcring::routing {

// The control thread's part in moving keys. It adopts each plan as a worker does, since it changes items too.
class Steward {
 public:
  Steward(Context& context, Dial dial, ListKeys list_keys)
      : context_(context), routers_(context, std::move(dial)), list_keys_(std::move(list_keys)) {}

  void adopt(const Fleet& fleet);
  // Once every thread has adopted the transition's last step.
  void conclude(const Transition& transition);
  void tick();

  Windows windows_of(const PoolState& pool) const;
  Rebalancer& rebalancer_of(const PoolPlan& plan) const { return *rebalancers_.at(plan.state.get()); }

 private:
  bool needs_comparing(const PoolPlan& plan) const;
  Task<> compare(std::shared_ptr<const Router> router);

  Context& context_;
  Fleet fleet_;
  Routers routers_;
  std::multiset<const PoolState*> comparing_;  // the pools in which aliases are being looked for
  const ListKeys list_keys_;
  std::map<const PoolState*, std::shared_ptr<Rebalancer>> rebalancers_;
};

}  // namespace mcring::routing
