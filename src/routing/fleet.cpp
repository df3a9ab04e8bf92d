#include "routing/fleet.h"

#include <algorithm>
#include <map>

namespace mcring::routing {
namespace {

bool shares_a_listener(const config::Pool& a, const config::Pool& b) {
  return std::ranges::any_of(a.listen, [&b](const config::Listener& listener) {
    return std::ranges::count(b.listen, listener.address, &config::Listener::address) > 0;
  });
}

// Takes the pool's earlier plan out of `unclaimed`.
std::shared_ptr<const PoolPlan> claim_predecessor(const config::Config& config, const config::Pool& pool,
                                                  Fleet& unclaimed) {
  auto found =
      std::ranges::find_if(unclaimed, [&](const auto& old) { return old->settings.name == pool.name; });
  if (found == unclaimed.end()) {
    found = std::ranges::find_if(unclaimed, [&](const auto& old) {
      return config.find_pool(old->settings.name) == nullptr && shares_a_listener(old->settings, pool);
    });
  }
  if (found == unclaimed.end()) return nullptr;
  std::shared_ptr<const PoolPlan> predecessor = *found;
  unclaimed.erase(found);
  return predecessor;
}

}  // namespace

void PoolPlan::take_effect() const {
  for (size_t i = 0; i < servers.size(); ++i) {
    servers[i]->configure(settings, settings.servers[i]);
    if (keys_moved) servers[i]->fence().invalidate();
  }
}

size_t PoolPlan::servers_up() const {
  return static_cast<size_t>(
      std::ranges::count_if(servers, [](const auto& server) { return server->outage() == 0; }));
}

Target PoolPlan::target_of(std::string_view key) const {
  const uint32_t owner = placement->owner(key);
  Target target{owner, owner, servers[owner]->outage()};
  if (target.outage == 0) return target;
  if (settings.failover == config::Failover::none) return {owner};

  // Random placement promises nothing about copies, so any live server will do as it is.
  const bool random = settings.placement.dialect->method == placement::Method::random;
  target.server = placement->first_of(key, [this, &target](uint32_t candidate) {
    const uint64_t outage = servers[candidate]->outage();
    target.outage = std::max(target.outage, outage);
    return outage == 0;
  });
  if (target.server == owner || random) target.outage = 0;  // the owner may have returned meanwhile
  return target;
}

Fleet plan_fleet(const config::Config& config, const Fleet& previous, size_t threads,
                 const std::function<void(Server&)>& call_medic) {
  Fleet fleet;
  Fleet unclaimed = previous;
  for (const config::Pool& pool : config.pools) {
    const std::shared_ptr<const PoolPlan> old = claim_predecessor(config, pool, unclaimed);
    PoolPlan plan{.settings = pool, .state = old ? old->state : std::make_shared<PoolState>(threads)};
    plan.keys_moved =
        !old || old->settings.placement != pool.placement || old->settings.servers != pool.servers;
    if (!plan.keys_moved) {
      plan.placement = old->placement;
    } else if (!pool.servers.empty()) {
      plan.placement = std::make_shared<placement::Placement>(pool.placement, pool.servers);
    }

    std::map<std::string, std::shared_ptr<Server>> known;
    if (old) {
      for (const std::shared_ptr<Server>& server : old->servers) known[server->address().text()] = server;
    }
    for (const placement::Member& member : pool.servers) {
      std::shared_ptr<Server>& server = known[member.address.text()];
      if (!server) server = std::make_shared<Server>(member.address, plan.state, threads, call_medic);
      plan.servers.push_back(server);
    }
    fleet.push_back(std::make_shared<PoolPlan>(std::move(plan)));
  }
  return fleet;
}

}  // namespace mcring::routing
