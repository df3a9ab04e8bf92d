#pragma once

#include "pool/pool_view.h"

// The replies to `stats`.
namespace mcring {

std::string proxy_stats(const PoolView& pool);
std::string hot_key_stats(const PoolView& pool);
// The sum of the servers' own statistics.
std::string fleet_stats(const PoolView& pool, FleetStats::Round round, std::string_view section,
                        std::span<const FleetStats::Reply> replies);

}  // namespace mcring
