#pragma once

#include "config/pool_keys.h"

// The keys at the top of a native file.
namespace mcring::config {

const KeyTable<Config>& top_keys();

void read_native(Node root, Config& config, Report& report);

}  // namespace mcring::config
