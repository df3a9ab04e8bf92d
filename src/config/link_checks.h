#pragma once

#include "config/config.h"
#include "config/report.h"

namespace mcring::config {

// Reports the pools that nothing reaches, names of pools that do not exist, cycles, and the keys that cannot
// be combined. docs/pools.md has the table.
void check_links(const Config& config, Report& report);

}  // namespace mcring::config
