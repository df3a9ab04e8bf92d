#pragma once

#include "routing/fleet.h"

// How a plan remembers the rings before it, for as long as their handover windows are open.
namespace mcring::routing {

constexpr size_t kRingsAlwaysKept = 16;  // however large they are

// Adds the old ring to the plan's eras. False if there is nothing to hand over.
bool begin_era(PoolPlan& plan, const PoolPlan& old, Time now, size_t ring_memory, Transition& transition);
// The old plan, with the next ring as one more era.
PoolPlan bridge_between(const PoolPlan& old, const PoolPlan& next);

bool closes(const Era& era, const config::Pool& settings, Windows windows, Time now);
void stop_reading_due_eras(PoolPlan& plan, Windows windows, Time now);
// True if that changed the plan.
bool drop_closed_eras(PoolPlan& plan, Windows windows, Transition& transition);
// Once a window has closed, a change no longer reaches the ledger of a former owner that is out, and so not
// the copy on its stand-in, which a later ring could make the owner. Those copies have to go now.
void end_lodgings(const PoolPlan& open, const PoolPlan& closed);

// Fills in PoolPlan::known and Era::indexes.
void index_servers(PoolPlan& plan);

}  // namespace mcring::routing
