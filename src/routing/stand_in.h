#pragma once

#include <memory>

#include "routing/backend.h"

// The route of a key whose owner is ejected.
//
// The stand-in may hold an old copy, from an earlier outage or from when it owned the key. So before a
// command runs there, any copy from before the Fence is removed. The command then means what it always means.
namespace mcring::routing {

// `outage` is as for Fence::approach(). False if the call has to wait.
bool send_to_stand_in(Call& call, const std::shared_ptr<Backend>& stand_in, Server& owner, uint64_t outage,
                      int32_t ttl_cap);

}  // namespace mcring::routing
