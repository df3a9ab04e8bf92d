#pragma once

#include "routes/route.h"

namespace mcring {

// The route to one pool's servers. Every other route wraps this one. `is_given_keys` says that items may be
// on their way from other pools.
std::shared_ptr<Route> make_pool_route(std::shared_ptr<const PoolView> pool, bool is_given_keys = false);

}  // namespace mcring
