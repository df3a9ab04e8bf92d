#include "routing/moving/steward.h"

#include "routing/eras.h"
#include "routing/moving/newcomers.h"

namespace mcring::routing {

void Steward::adopt(const Fleet& fleet) {
  routers_.adopt(fleet);
  auto before = std::exchange(rebalancers_, {});
  for (const std::shared_ptr<const PoolPlan>& plan : fleet) {
    const auto old = before.extract(plan->state.get());
    const std::shared_ptr<Rebalancer> rebalancer =
        old ? old.mapped() : std::make_shared<Rebalancer>(list_keys_);
    rebalancer->set_router(routers_.of_pool(*plan));
    rebalancers_[plan->state.get()] = rebalancer;
  }
  for (const auto& [pool, rebalancer] : before) rebalancer->stop();
}

void Steward::conclude(const Transition& transition) {
  for (const auto& [open, closed] : transition.closings) end_lodgings(*open, *closed);
  for (const std::shared_ptr<const PoolPlan>& plan : transition.steps.back()) {
    for (uint32_t i = 0; i < plan->servers.size(); ++i) {
      if (transition.joining.contains(plan->servers[i].get()))
        context_.tasks.spawn(inspect_newcomer(routers_.of_pool(*plan), i));
    }
  }
}

void Steward::tick() {
  routers_.tidy();
  for (const auto& [pool, rebalancer] : rebalancers_) rebalancer->tick();
}

Windows Steward::windows_of(const PoolState& pool) const {
  const auto found = rebalancers_.find(&pool);
  return found == rebalancers_.end() ? Windows::expire : found->second->windows();
}

}  // namespace mcring::routing
