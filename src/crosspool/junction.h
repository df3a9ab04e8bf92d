#pragma once

#include "crosspool/places.h"
#include "crosspool/side_client.h"

namespace mcring {

// One pool as one worker passes calls through it, under the present routes.
struct Junction {
  std::string name;
  std::shared_ptr<Route> own;                   // to its own servers; null if this proxy has no such pool
  const routing::PoolRoutes* routes = nullptr;  // null if it keeps all its keys
  std::vector<const Junction*> next;            // one for each of those prefixes
  std::shared_ptr<SideClient> mirror;
  std::vector<std::shared_ptr<SideClient>> invalidated;

  bool has_side_clients() const { return mirror || !invalidated.empty(); }
  routing::Names side_pools() const;
  // These take the key as this pool names it. An edit can leave the other pool and the client's on one server
  // for a while, and `kept` then has the client's places, whose copies neither of these touches.
  // For a request that is about to be sent.
  void send_to_mirror(const PoolViews& pools, const Call& call, std::string_view key,
                      const PoolPlaces& kept) const;
  // For a change that has been answered.
  void invalidate(const PoolViews& pools, std::string_view key, const PoolPlaces& kept) const;
};

// All of a worker's junctions. A reload makes new ones.
struct Junctions {
  const PoolViews& pools;
  std::shared_ptr<const routing::History> routes;
  std::map<std::string, Junction, std::less<>> by_name;
};

// The callbacks for the side clients of pool `from`.
SideClient::OnEnd count_mirror_drops(std::shared_ptr<PoolState> from, size_t thread);
SideClient::OnEnd defer_failed_deletes(std::shared_ptr<PoolState> from, const PoolViews& pools,
                                       std::string to);

}  // namespace mcring
