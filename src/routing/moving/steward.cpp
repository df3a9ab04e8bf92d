#include "routing/moving/steward.h"

#include "routing/eras.h"
#include "routing/moving/newcomers.h"

namespace mcring::routing {

void Steward::adopt(const Fleet& fleet) {
  fleet_ = fleet;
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
    if (!transition.reshuffled.empty() && needs_comparing(*plan))
      context_.tasks.spawn(compare(routers_.of_pool(*plan)));
  }
}

bool Steward::needs_comparing(const PoolPlan& plan) const {
  const auto is_in_question = [](const std::shared_ptr<Server>& server) {
    return !server->identity().is_known() && server->is_answering();
  };
  return (!plan.eras.empty() || windows_of(*plan.state) == Windows::stay) &&
         std::ranges::any_of(plan.known, is_in_question);
}

Task<> Steward::compare(std::shared_ptr<const Router> router) {
  const auto entry = comparing_.insert(router->plan().state.get());
  co_await find_aliases(router);
  comparing_.erase(entry);
}

void Steward::tick() {
  routers_.tidy();
  for (const auto& [pool, rebalancer] : rebalancers_) rebalancer->tick();
  for (const std::shared_ptr<const PoolPlan>& plan : fleet_) {
    if (!comparing_.contains(plan->state.get()) && needs_comparing(*plan))
      context_.tasks.spawn(compare(routers_.of_pool(*plan)));
  }
}

Windows Steward::windows_of(const PoolState& pool) const {
  const auto found = rebalancers_.find(&pool);
  return found == rebalancers_.end() ? Windows::expire : found->second->windows();
}

}  // namespace mcring::routing
