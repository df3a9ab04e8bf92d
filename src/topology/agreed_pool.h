#pragma once

#include <functional>

#include "topology/transition.h"

namespace mcring {

using MakeServer = std::function<std::shared_ptr<Server>(const placement::Address&)>;

// The snapshot of a pool in a cluster. Rings, windows, outages and fences come from `agreed`, and only the
// other settings from the file. Servers and fences that `old` has too are carried over.
PoolSnapshot plan_agreed_pool(const config::Pool& file, const AgreedPool& agreed, const PoolSnapshot& old,
                              const MakeServer& make_server, Time now, int64_t unix_milliseconds,
                              Transition& transition);

}  // namespace mcring
