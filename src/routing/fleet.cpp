#include "routing/fleet.h"

#include <algorithm>
#include <map>

#include "routing/eras.h"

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

// One server's name may be another's address.
std::vector<std::string> titles_of(const std::vector<placement::Member>& members) {
  std::vector<std::string> titles;
  std::set<std::string> taken;
  for (const placement::Member& member : members) {
    std::string& title = titles.emplace_back(member.title());
    while (!taken.insert(title).second) title += " (" + member.address.text() + ")";
  }
  return titles;
}

PoolPlan plan_pool(const Planner& planner, const config::Pool& pool, const PoolPlan& old, Time now,
                   std::set<const Server*>& joining) {
  PoolPlan plan = old;
  plan.settings = pool;
  plan.titles = titles_of(pool.servers);
  if (!plan.state) plan.state = std::make_shared<PoolState>(planner.threads);
  if (old.settings.placement != pool.placement || old.settings.servers != pool.servers) {
    plan.placement =
        pool.servers.empty() ? nullptr : std::make_shared<placement::Placement>(pool.placement, pool.servers);
  }

  std::map<std::string, std::shared_ptr<Server>> known;
  for (const std::shared_ptr<Server>& server : old.known) {
    known[server->address().text()] = server;
    server->configure(pool, nullptr);
  }
  plan.servers.clear();
  for (const placement::Member& member : pool.servers) {
    std::shared_ptr<Server>& server = known[member.address.text()];
    if (!server) {
      server = std::make_shared<Server>(member.address, plan.state, planner.threads, planner.call_medic);
      if (old.placement) joining.insert(server.get());
      if (old.placement) server->may_lack_items(now);
    }
    server->configure(pool, &member);
    plan.servers.push_back(server);
  }
  plan.copies = std::clamp(static_cast<uint32_t>(std::set(plan.servers.begin(), plan.servers.end()).size()),
                           1U, pool.copies);
  plan.has_had_replicas |= plan.copies > 1;
  if (old.placement && plan.copies > old.copies) {
    for (const std::shared_ptr<Server>& server : plan.servers) server->may_lack_items(now);
  }
  return plan;
}

std::shared_ptr<const PoolPlan> publish(PoolPlan plan) {
  index_servers(plan);
  return std::make_shared<PoolPlan>(std::move(plan));
}

}  // namespace

Transition Planner::plan(const config::Config& config, const Fleet& previous, Time now) const {
  Transition transition{.steps = std::vector<Fleet>(2)};
  Fleet bridge = previous;
  Fleet unclaimed = previous;
  const PoolPlan none;
  for (const config::Pool& pool : config.pools) {
    const std::shared_ptr<const PoolPlan> old = claim_predecessor(config, pool, unclaimed);
    PoolPlan plan = plan_pool(*this, pool, old ? *old : none, now, transition.joining);
    Windows windows = windows_of(*plan.state);
    if (old && begin_era(plan, *old, now, ring_memory, transition)) {
      const auto between = *std::ranges::find(bridge, old) = publish(bridge_between(*old, plan));
      transition.reshuffled.insert(transition.reshuffled.end(), between->known.begin(), between->known.end());
      if (windows == Windows::swept) windows = Windows::expire;
    }
    stop_reading_due_eras(plan, windows, now);
    transition.steps[0].push_back(publish(plan));
    transition.steps[1].push_back(transition.steps[0].back());
    if (!drop_closed_eras(plan, windows, transition)) continue;
    transition.steps[1].back() = publish(plan);
    transition.closings.emplace_back(transition.steps[0].back(), transition.steps[1].back());
  }
  if (transition.steps[0] == transition.steps[1]) transition.steps.pop_back();
  if (bridge != previous) transition.steps.insert(transition.steps.begin(), std::move(bridge));
  return transition;
}

bool Planner::is_due(const Fleet& fleet, Time now) const {
  return std::ranges::any_of(fleet, [&](const std::shared_ptr<const PoolPlan>& plan) {
    const Windows windows = windows_of(*plan->state);
    return windows == Windows::swept || std::ranges::any_of(plan->eras, [&](const Era& era) {
             return closes(era, plan->settings, windows, now);
           });
  });
}

}  // namespace mcring::routing
