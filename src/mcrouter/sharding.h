#pragma once

#include <span>

#include "mcrouter/routes.h"
#include "mcrouter/targets.h"

namespace mcring::mcrouter {

bool are_servers(std::span<const Route* const> routes);

// The servers in this order, placed as mcrouter does by default.
Shards shards_of(std::span<const Route* const> servers, Findings& findings);

// The servers of a PoolRoute or a HashRoute, placed by its hash function.
Shards hashed_shards(const Route& route, Findings& findings);

}  // namespace mcring::mcrouter
