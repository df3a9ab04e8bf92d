#include "topology/planner.h"

#include <algorithm>
#include <map>

#include "config/compose.h"
#include "topology/agreed_pool.h"
#include "topology/lead_time.h"
#include "topology/returning_keys.h"
#include "topology/ring_history.h"
#include "topology/route_edits.h"

namespace mcring {
namespace {

bool shares_a_listener(const config::Pool& a, const config::Pool& b) {
  return std::ranges::any_of(a.listen, [&b](const config::Listener& listener) {
    return std::ranges::count(b.listen, listener.address, &config::Listener::address) > 0;
  });
}

// A server that the pool has never had is taken to have no old copies.
std::shared_ptr<Server> server_to_join(const Planner& planner, const placement::Address& address,
                                       PoolSnapshot& snapshot, Time now) {
  const auto departure = snapshot.departed.extract(address.text());
  if (std::shared_ptr<Server> server = departure ? departure.mapped().server.lock() : nullptr) return server;
  auto server = std::make_shared<Server>(address, snapshot.state, planner.threads, planner.wake_monitor);
  if (departure || snapshot.has_lost_its_past) {
    server->leftovers.mark(departure ? departure.mapped().at : now);
  } else {
    server->leftovers.on_emptied(now);
  }
  return server;
}

PoolSnapshot plan_pool(const Planner& planner, const config::Pool& pool, const PoolSnapshot& old, Time now,
                       std::set<const Server*>& joining) {
  PoolSnapshot snapshot = old;
  snapshot.settings = pool;
  if (std::exchange(snapshot.agreed, nullptr)) snapshot.stage = Stage::settled;
  snapshot.is_shared = pool.lead_time > 0s || snapshot.stage != Stage::settled;
  snapshot.is_recovered = false;
  snapshot.titles = titles_of(pool.servers);
  if (!snapshot.state) snapshot.state = std::make_shared<PoolState>(planner.threads, planner.journal);
  if (old.settings.placement != pool.placement || old.settings.servers != pool.servers) {
    snapshot.placement =
        pool.servers.empty() ? nullptr : std::make_shared<placement::Placement>(pool.placement, pool.servers);
  }

  std::map<std::string, std::shared_ptr<Server>> known;
  for (const auto& server : old.known) known[server->address.text()] = server;
  snapshot.servers.clear();
  for (const placement::Member& member : pool.servers) {
    std::shared_ptr<Server>& server = known[member.address.text()];
    if (!server) {
      server = server_to_join(planner, member.address, snapshot, now);
      if (old.placement) joining.insert(server.get());
    }
    snapshot.servers.push_back(server);
  }
  snapshot.copies = snapshot.placement ? std::min(pool.copies, snapshot.placement->most_copies()) : 1;
  snapshot.has_had_replicas |= snapshot.copies > 1;
  drop_lifted_fences(snapshot);
  return snapshot;
}

// Keys go from one linked pool to another, so what one has left on a server may be old for any of them.
void inherit_departures(PoolSnapshot& past, const config::Pool& pool, const Topology& previous) {
  for (const placement::Member& member : pool.servers) {
    const std::string address = member.address.text();
    for (const auto& other : previous) {
      const auto departure = other->departed.find(address);
      if (departure != other->departed.end() &&
          std::ranges::count(past.known, member.address, &Server::address) == 0)
        past.departed.emplace(address, Departure{departure->second.at});
    }
  }
}

// A zone whose servers DNS has only now named has missed the changes that the other zones took meanwhile.
void doubt_late_zones(PoolSnapshot& past, const config::Pool& pool, Time now) {
  for (const config::PoolName& zone : past.settings.zones) {
    if (!past.placement || !servers_listed_by(past.settings, zone.name).empty()) continue;
    for (const placement::Member& member : servers_listed_by(pool, zone.name))
      past.departed.emplace(member.address.text(), Departure{now});
  }
}

std::shared_ptr<const PoolSnapshot> publish(PoolSnapshot snapshot) {
  index_servers(snapshot);
  return std::make_shared<PoolSnapshot>(std::move(snapshot));
}

// The snapshot of a pool whose steps are not this process's alone to time, or nothing for any other pool.
std::optional<PoolSnapshot> plan_shared_pool(const Planner& planner, const config::Pool& pool,
                                             const PoolSnapshot& old, const Planner::Cluster& cluster,
                                             Time now, Transition& transition) {
  if (const auto agreed = cluster.pools.find(pool.name); agreed != cluster.pools.end()) {
    PoolSnapshot fresh;
    if (!old.state) fresh.state = std::make_shared<PoolState>(planner.threads, planner.journal);
    const PoolSnapshot& base = old.state ? old : fresh;
    const auto make_server = [&](const placement::Address& address) {
      auto server = std::make_shared<Server>(address, base.state, planner.threads, planner.wake_monitor);
      if (old.placement) server->may_lack_items(now);
      return server;
    };
    return plan_agreed_pool(pool, agreed->second, base, make_server, now, cluster.unix_milliseconds,
                            transition);
  }
  if (!old.state || old.agreed) return std::nullopt;
  const WindowPolicy window_policy = planner.window_policy_of(*old.state);
  if (!follows_lead_time(pool, old, window_policy)) return std::nullopt;
  const auto plan = [&](const config::Pool& settings, const PoolSnapshot& from) {
    return plan_pool(planner, settings, from, now, transition.joining);
  };
  return plan_with_lead_time(pool, old, plan, window_policy, planner.ring_memory, now, transition);
}

}  // namespace

Topology find_predecessors(const config::Config& config, Topology previous) {
  Topology found;
  for (const config::Pool& pool : config.pools) {
    const auto is_namesake = [&](const auto& old) { return old && old->settings.name == pool.name; };
    const auto is_renamed = [&](const auto& old) {
      return old && config.find_pool(old->settings.name) == nullptr && shares_a_listener(old->settings, pool);
    };
    auto old = std::ranges::find_if(previous, is_namesake);
    if (old == previous.end()) old = std::ranges::find_if(previous, is_renamed);
    found.push_back(old == previous.end() ? nullptr : std::exchange(*old, nullptr));
  }
  return found;
}

Transition Planner::plan(const config::Config& file, const Topology& previous, Time now,
                         const Cluster& cluster) const {
  Transition transition;
  RoutePlan routes{{cluster.routes}};
  if (cluster.routes) {
    announce_routes(*previous.routes, *cluster.routes, transition);
  } else {
    routes =
        plan_routes(file, previous, find_predecessors(file, previous), can_save(previous), now, transition);
  }
  const config::Config config =
      with_leaving_pools(file, *routes.steps[0], previous,
                         [&cluster](const std::string& name) { return cluster.pools.contains(name); });
  const std::optional<Topology> prepare =
      plan_pools(config, previous, now, cluster, routes.returning, transition);
  for (const auto& old : previous) {
    if (old->settings.is_leaving && config.find_pool(old->settings.name) == nullptr)
      transition.notices.push_back(
          fmt::format("pool {} is no longer used, and its servers may be switched off", old->settings.name));
  }

  for (Topology& step : transition.steps) {
    step.routes = routes.steps[0];
    step.entrances = routing::entrances_of(file);
    step.route_wait = routes.wait;
    step.are_routes_agreed = cluster.routes != nullptr;
  }
  for (size_t i = 1; i < routes.steps.size(); ++i)
    transition.steps.emplace_back(Topology(transition.steps.back())).routes = routes.steps[i];
  if (prepare) transition.steps.insert(transition.steps.begin(), *prepare);
  return transition;
}

std::optional<Topology> Planner::plan_pools(const config::Config& config, const Topology& previous, Time now,
                                            const Cluster& cluster, const routing::Names& outdated,
                                            Transition& transition) const {
  transition.steps.resize(2);
  transition.predecessors = find_predecessors(config, previous);
  Topology prepare = previous;
  routing::Names routers;
  for (const auto& [name, routes] : routing::routes_of(config)) routers.insert(name);
  const routing::Names linked = reach_of(routing::routes_of(config), routers);
  const PoolSnapshot none;
  for (size_t i = 0; i < config.pools.size(); ++i) {
    const std::shared_ptr<const PoolSnapshot> old = transition.predecessors[i];
    if (std::optional<PoolSnapshot> shared =
            plan_shared_pool(*this, config.pools[i], old ? *old : none, cluster, now, transition)) {
      transition.steps[0].push_back(publish(std::move(*shared)));
      transition.steps[1].push_back(transition.steps[0].back());
      continue;
    }
    PoolSnapshot past = old ? *old : none;
    past.has_lost_its_past |=
        outdated.contains(config.pools[i].name) || (old && old->state->has_missed_deletes);
    doubt_late_zones(past, config.pools[i], now);
    if (linked.contains(config.pools[i].name)) inherit_departures(past, config.pools[i], previous);
    PoolSnapshot snapshot = plan_pool(*this, config.pools[i], past, now, transition.joining);
    if (!old) fence_returning_keys(snapshot, past, transition);
    // The last process may have used a new server as a stand-in, without being able to save that.
    for (const std::shared_ptr<Server>& server : snapshot.servers) {
      if (past.is_recovered && transition.joining.contains(server.get()))
        transition.left_with_copies.push_back(server);
    }
    WindowPolicy window_policy = window_policy_of(*snapshot.state);
    if (old && push_previous_ring(snapshot, *old, now, ring_memory, transition)) {
      const auto between = *std::ranges::find(prepare, old) = publish(prepare_step(*old, snapshot));
      transition.affected.insert(transition.affected.end(), between->known.begin(), between->known.end());
      if (window_policy == WindowPolicy::scanned) window_policy = WindowPolicy::expire;
    }
    stop_reading_due_rings(snapshot, window_policy, now);
    transition.steps[0].push_back(publish(snapshot));
    transition.steps[1].push_back(transition.steps[0].back());
    if (!drop_closed_rings(snapshot, window_policy, now, transition)) continue;
    transition.steps[1].back() = publish(snapshot);
    transition.closings.emplace_back(transition.steps[0].back(), transition.steps[1].back());
  }
  if (transition.steps[0] == transition.steps[1]) transition.steps.pop_back();
  return prepare != previous ? std::optional(std::move(prepare)) : std::nullopt;
}

bool Planner::can_save(const Topology& topology) const {
  return std::ranges::none_of(
      topology, [this](const auto& pool) { return window_policy_of(*pool->state) == WindowPolicy::unsaved; });
}

bool Planner::is_due(const Topology& topology, Time now) const {
  if (!topology.are_routes_agreed && can_save(topology) && is_route_step_due(topology, now)) return true;
  return std::ranges::any_of(topology, [&](const std::shared_ptr<const PoolSnapshot>& snapshot) {
    const WindowPolicy window_policy = window_policy_of(*snapshot->state);
    if (has_lifted_fences(*snapshot)) return true;
    if (snapshot->agreed) return false;  // The cluster's leader closes its windows.
    if (snapshot->is_shared) return is_lead_step_due(*snapshot, window_policy, now);
    return window_policy == WindowPolicy::scanned ||
           std::ranges::any_of(snapshot->previous_rings, [&](const PreviousRing& ring) {
             return closes(ring, snapshot->settings, window_policy, now);
           });
  });
}

}  // namespace mcring
