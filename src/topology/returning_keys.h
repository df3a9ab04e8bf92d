#pragma once

#include "topology/transition.h"

// How a snapshot remembers where leftovers may be, and fences them off when their keys return.
namespace mcring {

// Call when changes stop reaching copies that these servers may have. The snapshot must have its final rings.
void leave_copies_on(std::span<const std::shared_ptr<Server>> servers, PoolSnapshot& snapshot, Time now,
                     Transition& transition);
// Puts the keys that an edit gives to servers with leftovers behind new fences.
void fence_returning_keys(PoolSnapshot& snapshot, const PoolSnapshot& old, Transition& transition);

bool has_lifted_fences(const PoolSnapshot& snapshot);
void drop_lifted_fences(PoolSnapshot& snapshot);

}  // namespace mcring
