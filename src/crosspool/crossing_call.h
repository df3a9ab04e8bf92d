#pragma once

#include "routes/route.h"

namespace mcring {

// Serves a key that has places in several pools, and answers the call in the end. The reply names the key as
// the call then does: see RoutedCall::strip().
void send_across(const PoolViews& pools, std::string_view entrance, RoutedCall& call);

}  // namespace mcring
