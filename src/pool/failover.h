#pragma once

#include "pool/pool_view.h"

// Serves a key whose owner is ejected.
//
// The stand-in may hold an old copy, from an earlier outage or from when it owned the key. See old_copies.h.
// A copy is current if the owner's ledger trusts the stand-in for the key, or if its CAS value is above the
// stand-in's CasFence.
namespace mcring {

// For Call::ttl_cap.
inline int32_t failover_ttl_cap(const PoolView& pool) {
  return static_cast<int32_t>(std::chrono::ceil<std::chrono::seconds>(pool.settings().failover_ttl).count());
}

// False if the call has to wait for the fence, and be offered again.
bool send_to_stand_in(const PoolView& pool, Call& call, const Target& target);

}  // namespace mcring
