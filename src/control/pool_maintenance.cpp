#include "control/pool_maintenance.h"

#include "control/aliases.h"

namespace mcring {

void PoolMaintenance::adopt(const Topology& topology) {
  topology_ = topology;
  pools_.adopt(topology);
  auto before = std::exchange(rebalancers_, {});
  for (const auto& snapshot : topology) {
    auto old = before.extract(snapshot->state.get());
    std::shared_ptr<Rebalancer>& rebalancer = rebalancers_[snapshot->state.get()];
    rebalancer = old ? old.mapped() : std::make_shared<Rebalancer>(pools_, topology_, list_keys_);
    rebalancer->set_pool(pools_.of(*snapshot));
  }
  for (const auto& [state, rebalancer] : before) rebalancer->stop();
}

void PoolMaintenance::inspect_servers(const Transition& transition) {
  for (const auto& snapshot : transition.steps.back()) {
    for (uint32_t i = 0; i < snapshot->servers.size(); ++i) {
      const Server& server = *snapshot->servers[i];
      if (transition.joining.contains(&server) && !server.leftovers.has_fences())
        context_.tasks.spawn(warn_unless_empty(pools_.of(*snapshot), i));
    }
    if (!transition.affected.empty() && needs_comparing(*snapshot))
      context_.tasks.spawn(compare(pools_.of(*snapshot)));
  }
}

bool PoolMaintenance::needs_comparing(const PoolSnapshot& snapshot) const {
  return (!snapshot.previous_rings.empty() || window_policy_of(*snapshot.state) == WindowPolicy::stay) &&
         !snapshot.are_identities_settled();
}

Task<> PoolMaintenance::compare(std::shared_ptr<const PoolView> pool) {
  const auto entry = comparing_.insert(pool->snapshot().state.get());
  co_await find_aliases(pool);
  comparing_.erase(entry);
}

void PoolMaintenance::tick() {
  pools_.housekeep();
  for (const auto& [state, rebalancer] : rebalancers_) rebalancer->tick();
  for (const auto& snapshot : topology_) {
    if (!comparing_.contains(snapshot->state.get()) && needs_comparing(*snapshot))
      context_.tasks.spawn(compare(pools_.of(*snapshot)));
  }
}

WindowPolicy PoolMaintenance::window_policy_of(const PoolState& state) const {
  const auto found = rebalancers_.find(&state);
  return found == rebalancers_.end() ? WindowPolicy::expire : found->second->window_policy();
}

}  // namespace mcring
