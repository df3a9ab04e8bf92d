#pragma once

#include <boost/json/value.hpp>

#include "routing/history.h"

// The routes between pools as JSON, for state_dir and for etcd. docs/state.md has the format.
namespace mcring {

boost::json::value pool_routes_to_json(const routing::PoolRoutes& routes);
boost::json::value routes_to_json(const routing::History& history);

// These throw a std::exception for what no configuration could have given.
std::shared_ptr<const routing::PoolRoutes> pool_routes_from_json(const boost::json::value& saved);
routing::History routes_from_json(const boost::json::value& saved);

}  // namespace mcring
