#pragma once

#include <memory>

#include "routing/router.h"

namespace mcring::routing {

// Carries out `flush_all` or `stats` on every server of the pool, and answers once.
void fan_out(Call& call, std::shared_ptr<const Router> router);

}  // namespace mcring::routing
