#pragma once

#include "topology/transition.h"

// How a snapshot remembers the rings before it, for as long as their handover windows are open.
namespace mcring {

constexpr size_t kRingsAlwaysKept = 16;  // however large they are

// Adds the ring of `old` to the snapshot's previous rings. False if there is nothing to hand over.
bool push_previous_ring(PoolSnapshot& snapshot, const PoolSnapshot& old, Time now, size_t ring_memory,
                        Transition& transition);
// The old snapshot, with the next ring listed among its previous ones: see Transition::steps.
PoolSnapshot prepare_step(const PoolSnapshot& old, const PoolSnapshot& next);

bool closes(const PreviousRing& ring, const config::Pool& settings, WindowPolicy window_policy, Time now);
void stop_reading_due_rings(PoolSnapshot& snapshot, WindowPolicy window_policy, Time now);
// Drops the rings that stop_reading_due_rings() has marked. True if that changed the snapshot.
bool drop_closed_rings(PoolSnapshot& snapshot, WindowPolicy window_policy, Time now, Transition& transition);

}  // namespace mcring
