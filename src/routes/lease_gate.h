#pragma once

#include "routes/route.h"

namespace mcring {

// Lets calls through to `inner`, and changes be acknowledged, only while this member's LeaseState allows.
std::shared_ptr<Route> add_lease_gate(std::shared_ptr<Route> inner);

}  // namespace mcring
