#pragma once

#include "config/report.h"
#include "placement/placement.h"

namespace mcring::config {

// Warns of what is valid in a pool but will hurt. `placement` is the pool's, or null if its servers are not
// known yet.
void advise(const Config& config, const Pool& pool, const placement::Placement* placement, Report& report);

}  // namespace mcring::config
