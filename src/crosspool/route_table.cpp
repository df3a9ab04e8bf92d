#include "crosspool/route_table.h"

#include "crosspool/cross_route.h"
#include "routes/hot_cache.h"
#include "routes/pool_route.h"

namespace mcring {
namespace {

// A pool that uses no other gets its own route, and so pays nothing.
std::shared_ptr<Route> route_from(const std::shared_ptr<Junctions>& junctions, const std::string& name,
                                  bool goes_aside) {
  const Junction& entrance = junctions->by_name.at(name);
  const bool crosses = entrance.routes != nullptr || junctions->routes->spreads_keys_of(name) ||
                       (goes_aside && entrance.has_side_clients());
  return crosses ? make_cross_route(junctions, entrance, goes_aside) : entrance.own;
}

}  // namespace

std::shared_ptr<Junctions> RouteTable::make_junctions(const Topology& topology) {
  const bool keys_cross = std::ranges::any_of(topology, [&topology](const auto& pool) {
    return topology.routes->spreads_keys_of(pool->settings.name);
  });
  auto before = std::exchange(own_routes_, {});
  if (std::exchange(keys_cross_, keys_cross) != keys_cross) before.clear();

  auto junctions = std::make_shared<Junctions>(Junctions{pools_, topology.routes});
  const auto junction_of = [&junctions](const std::string& name) -> Junction& {
    return junctions->by_name.try_emplace(name, Junction{name}).first->second;
  };
  for (const auto& snapshot : topology) {
    std::shared_ptr<Route>& route = own_routes_[snapshot->state.get()] = before[snapshot->state.get()];
    if (!route || &route->pool().snapshot() != snapshot.get()) {
      route = make_pool_route(pools_.of(*snapshot), keys_cross);
      if (snapshot->placement && snapshot->settings.cache_ttl > 0s) route = add_hot_cache(route);
    }
    junction_of(snapshot->settings.name).own = route;
  }
  for (const auto& [name, routes] : topology.routes->present) {
    Junction& junction = junction_of(name);
    junction.routes = routes.get();
    for (const routing::Hop& hop : routes->prefixes.hops()) junction.next.push_back(&junction_of(hop.pool));
    if (!routes->warm_from.empty()) junction_of(routes->warm_from);
  }
  return junctions;
}

void RouteTable::connect_side_clients(const Topology& topology, const std::shared_ptr<Junctions>& junctions) {
  // A side client's route must not own the junctions that own the client.
  const auto plain = std::make_shared<Junctions>(Junctions{pools_, topology.routes, junctions->by_name});
  for (auto& [name, junction] : plain->by_name) {
    for (const Junction*& next : junction.next) next = &plain->by_name.at(next->name);
  }
  for (const auto& [key, client] : side_clients_) {
    const auto to =
        std::ranges::find(topology, std::get<1>(key), [](const auto& pool) { return pool->state.get(); });
    if (to != topology.end()) client->set_route(route_from(plain, (*to)->settings.name, false));
  }

  sides_in_use_.clear();
  for (const auto& from : topology) {
    const auto client_of = [&](const std::string& to, bool is_mirror) {
      const SideKey key(from->state.get(), topology.find(to)->state.get(), is_mirror);
      std::shared_ptr<SideClient>& client = side_clients_[key];
      if (!client) {
        client = std::make_shared<SideClient>(
            route_from(plain, to, false), is_mirror ? count_mirror_drops(from->state, pools_.context().index)
                                                    : defer_failed_deletes(from->state, pools_, to));
      }
      sides_in_use_.insert(key);
      return client;
    };
    Junction& junction = junctions->by_name.at(from->settings.name);
    if (from->settings.mirror.is_set()) junction.mirror = client_of(from->settings.mirror.name, true);
    for (const config::PoolName& other : from->settings.also_invalidate)
      junction.invalidated.push_back(client_of(other.name, false));
  }
}

void RouteTable::adopt(const Topology& topology) {
  pools_.adopt(topology);
  const std::shared_ptr<Junctions> junctions = make_junctions(topology);
  connect_side_clients(topology, junctions);
  by_pool_.clear();
  by_listener_.clear();
  for (const auto& snapshot : topology) {
    const std::shared_ptr<Route> route = by_pool_[snapshot->state.get()] =
        route_from(junctions, snapshot->settings.name, true);
    for (const config::Listener& listener : snapshot->settings.listen)
      by_listener_[listener.address.text()] = route;
  }
}

void RouteTable::housekeep() {
  std::erase_if(side_clients_, [this](const auto& entry) {
    return !sides_in_use_.contains(entry.first) && entry.second.use_count() == 1 && entry.second->is_idle();
  });
  pools_.housekeep();
}

}  // namespace mcring
