#pragma once

#include "backend/call_group.h"
#include "backend/miss.h"
#include "pool/pool_view.h"

// Sends a call to one server, which all other work on a key ends in. It withholds any key that the server's
// ledger has, and goes through failover.h or old_copies.h if the server may have an old copy.
namespace mcring {

// False if the call has to wait for a moment, and be offered again.
bool send_direct(const PoolView& pool, Call& call, const Target& target);

// For tasks. Both ask() functions offer the call again by themselves, up to the pool's timeout.
void ask(CallGroup& group, const PoolView& pool, Call& call, const Target& target);
// True if the server carried it out.
Task<bool> ask(const PoolView& pool, Call& call, Target target);

}  // namespace mcring
