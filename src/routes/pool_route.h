#pragma once

#include "routes/route.h"

namespace mcring {

// The route to one pool's servers. Every other route wraps this one.
std::shared_ptr<Route> make_pool_route(std::shared_ptr<const PoolView> pool);

}  // namespace mcring
