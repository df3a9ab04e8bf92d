#pragma once

#include <boost/json/value.hpp>

#include "topology/pool_snapshot.h"

// How pools are linked, for `mcring ring`, `mcring status`, the status page and the metrics.
namespace mcring::admin {

// `routes` takes the place of the pool's own prefixes and warm_from, since a cluster may have others. The
// field `lines` says the same in words. Null if the pool names no other. `live` is the zones and gutters
// that have a server up, which only a running proxy knows.
boost::json::value links_json(const config::Pool& pool, const routing::PoolRoutes* routes,
                              const routing::Names* live = nullptr);
// The same for a running pool, with the keys that it is handing over.
boost::json::value routes_json(const Topology& topology, const PoolSnapshot& pool, Time now);

// The other pools that have keys to give to this one's clients.
std::vector<std::string> sources_of(const Topology& topology, const std::string& pool);

// The steps by which a key gets to its pool, in words, or nothing if it stays where it came in.
std::string describe_path(const std::vector<const routing::Hop*>& path);

}  // namespace mcring::admin
