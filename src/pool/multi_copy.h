#pragma once

#include "pool/pool_view.h"

namespace mcring {

// Serves a key that has more than one location: replicas, former owners or both. It answers the call in the
// end. A read stays away from `suspect`, a server that has just failed it.
//
// Invariant: whatever copy of a key a location has is current, unless that server's ledger or the key's
// KeyLock says otherwise. Every change and every copying keeps this true, and holds the key's lock while it
// does.
void send_multi_copy(const PoolView& pool, Call& call, const Server* suspect);

}  // namespace mcring
