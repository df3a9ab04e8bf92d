#pragma once

#include <deque>

#include "pool/pool_view.h"

// The replies to `stats`.
namespace mcring {

std::string proxy_stats(const PoolView& pool);
std::string hot_key_stats(const PoolView& pool);
// The sum of the servers' own statistics. `calls` have their replies.
std::string fleet_stats(const PoolView& pool, std::string_view section, const std::deque<Call>& calls);

}  // namespace mcring
