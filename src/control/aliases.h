#pragma once

#include "pool/pool_view.h"

// What the proxy asks of servers after a ring edit.
namespace mcring {

// Finds out which of a pool's servers are one memcached, with three commands to each: see Identity. False if
// some member did not say.
Task<bool> find_aliases(std::shared_ptr<const PoolView> pool);

// Warns if a server that has just joined already holds items. The number indexes PoolSnapshot::known.
Task<> warn_unless_empty(std::shared_ptr<const PoolView> pool, uint32_t server);

}  // namespace mcring
