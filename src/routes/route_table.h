#pragma once

#include "routes/route.h"

namespace mcring {

// One worker's route for each pool of the topology that it last adopted.
class RouteTable {
 public:
  RouteTable(Context& context, Dial dial) : pools_(context, std::move(dial)) {}

  void adopt(const Topology& topology);
  // These give null if there is no such listener or pool.
  std::shared_ptr<Route> of_listener(const std::string& address) const { return find(by_listener_, address); }
  std::shared_ptr<Route> of_pool(const PoolState& pool) const { return find(by_pool_, &pool); }
  void housekeep() { pools_.housekeep(); }

 private:
  template <typename Routes, typename Key>
  static std::shared_ptr<Route> find(const Routes& routes, const Key& key) {
    const auto found = routes.find(key);
    return found == routes.end() ? nullptr : found->second;
  }

  PoolViews pools_;
  std::map<const PoolState*, std::shared_ptr<Route>> by_pool_;
  std::map<std::string, std::shared_ptr<Route>> by_listener_;
};

}  // namespace mcring
