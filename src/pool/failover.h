#pragma once

#include "pool/pool_view.h"

// The route of a key whose owner is ejected.
//
// The stand-in may hold an old copy, from an earlier outage or from when it owned the key. So before a
// command runs there, such a copy is removed, and the command then means what it always means. A copy is
// current if the owner's ledger trusts the stand-in for the key, or if it was stored after the CasFence.
namespace mcring {

// False if the call has to wait.
bool send_to_stand_in(const PoolView& pool, Call& call, const Target& target);

}  // namespace mcring
