#pragma once

#include "crosspool/junction.h"

namespace mcring {

// One worker's route for each pool of the topology that it last adopted.
class RouteTable {
 public:
  RouteTable(Context& context, Dial dial) : pools_(context, std::move(dial)) {}

  void adopt(const Topology& topology);
  // These give null if there is no such listener or pool.
  std::shared_ptr<Route> of_listener(const std::string& address) const { return find(by_listener_, address); }
  std::shared_ptr<Route> of_pool(const PoolState& pool) const { return find(by_pool_, &pool); }
  void housekeep();

 private:
  using SideKey =
      std::tuple<const PoolState*, const PoolState*, bool>;  // from, to, and whether it is a mirror

  template <typename Routes, typename Key>
  static std::shared_ptr<Route> find(const Routes& routes, const Key& key) {
    const auto found = routes.find(key);
    return found == routes.end() ? nullptr : found->second;
  }

  std::shared_ptr<Junctions> make_junctions(const Topology& topology);
  void connect_side_clients(const Topology& topology, const std::shared_ptr<Junctions>& junctions);

  PoolViews pools_;
  bool keys_cross_ = false;
  std::map<const PoolState*, std::shared_ptr<Route>> own_routes_;
  std::map<const PoolState*, std::shared_ptr<Route>> by_pool_;
  std::map<std::string, std::shared_ptr<Route>> by_listener_;
  // Backends refer to their calls, so those that the file no longer has stay until they are idle.
  std::map<SideKey, std::shared_ptr<SideClient>> side_clients_;
  std::set<SideKey> sides_in_use_;
};

}  // namespace mcring
