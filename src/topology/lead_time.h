#pragma once

#include <functional>

#include "topology/transition.h"

// The steps of a ring edit on a timer, for proxies that get the edit within `handover.lead_time` of each
// other and have no cluster. A stage lasts until the slowest of them must have reached it.
namespace mcring {

// Gives a pool's settings to a snapshot, with a new ring if they ask for one, but opens no window.
using PlanPool = std::function<PoolSnapshot(const config::Pool&, const PoolSnapshot& old)>;

// Whether the pool's next snapshot is to come from plan_with_lead_time().
bool follows_lead_time(const config::Pool& file, const PoolSnapshot& old, WindowPolicy window_policy);

// Takes the step that is due, if one is. A further edit waits until the one under way has settled.
PoolSnapshot plan_with_lead_time(const config::Pool& file, const PoolSnapshot& old, const PlanPool& plan_pool,
                                 WindowPolicy window_policy, size_t ring_memory, Time now,
                                 Transition& transition);

bool is_lead_step_due(const PoolSnapshot& snapshot, WindowPolicy window_policy, Time now);

}  // namespace mcring
