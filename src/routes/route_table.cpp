#include "routes/route_table.h"

#include "routes/hot_cache.h"
#include "routes/pool_route.h"

namespace mcring {
namespace {

struct Layer {
  bool (*is_on)(const PoolSnapshot&);
  std::shared_ptr<Route> (*wrap)(std::shared_ptr<Route> inner);
};

// The routes that a pool's settings can turn on. Each wraps those above it, and the first wraps the pool's
// own.
constexpr Layer kLayers[] = {
    {[](const PoolSnapshot& pool) { return pool.placement && pool.settings.cache_ttl > 0s; }, add_hot_cache},
};

}  // namespace

void RouteTable::adopt(const Topology& topology) {
  pools_.adopt(topology);
  auto before = std::exchange(by_pool_, {});
  by_listener_.clear();
  for (const auto& snapshot : topology) {
    std::shared_ptr<Route>& route = by_pool_[snapshot->state.get()] = before[snapshot->state.get()];
    if (!route || &route->pool().snapshot() != snapshot.get()) {
      route = make_pool_route(pools_.of(*snapshot));
      for (const Layer& layer : kLayers) route = layer.is_on(*snapshot) ? layer.wrap(route) : route;
    }
    for (const config::Listener& listener : snapshot->settings.listen)
      by_listener_[listener.address.text()] = route;
  }
}

}  // namespace mcring
