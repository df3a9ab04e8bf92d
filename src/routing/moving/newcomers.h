#pragma once

#include "routing/router.h"

// What the proxy finds out about a server by asking it. The numbers index PoolPlan::known.
namespace mcring::routing {

// Marks the other servers that are the same memcached. A key that moved between two of them would be deleted
// as its own old copy.
// False if some server did not say.
Task<bool> find_aliases(const Router& router, uint32_t server);

// The same, and warns if it already holds items.
Task<> inspect_newcomer(std::shared_ptr<const Router> router, uint32_t server);

}  // namespace mcring::routing
