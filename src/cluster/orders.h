#pragma once

#include "cluster/member.h"
#include "control/planned_outage.h"

namespace mcring::cluster {

// `mcring eject` and `mcring restore`, for the whole cluster. It waits for the step, up to `patience`.
Task<Verdict> order_outage(Context& context, Member& member, Topology topology, Servers servers,
                           Note::Kind kind, Duration patience);

}  // namespace mcring::cluster
