#pragma once

#include "topology/transition.h"

// How a plan remembers the rings before it, for as long as their handover windows are open.
namespace mcring {

constexpr size_t kRingsAlwaysKept = 16;  // however large they are

// Adds the old ring to the plan's eras. False if there is nothing to hand over.
bool push_previous_ring(PoolSnapshot& snapshot, const PoolSnapshot& old, Time now, size_t ring_memory,
                        Transition& transition);
// The old plan, with the next ring as one more era.
PoolSnapshot prepare_step(const PoolSnapshot& old, const PoolSnapshot& next);

bool closes(const PreviousRing& ring, const config::Pool& settings, WindowPolicy window_policy, Time now);
void stop_reading_due_rings(PoolSnapshot& snapshot, WindowPolicy window_policy, Time now);
// True if that changed the plan.
bool drop_closed_rings(PoolSnapshot& snapshot, WindowPolicy window_policy, Transition& transition);
// Once a window has closed, a change no longer reaches the ledger of a former owner that is out, and so not
// the copy on its stand-in, which a later ring could make the owner. Those copies have to go now.
void delete_failover_copies(const PoolSnapshot& open, const PoolSnapshot& closed);

// Fills in PoolSnapshot::known and PreviousRing::indexes.
void index_servers(PoolSnapshot& snapshot);

}  // namespace mcring
