#pragma once

#include "config/report.h"
#include "config/yaml.h"

namespace mcring::config {

// Whether the top level holds pools itself, as in nutcracker.yml, where a native file has them under `pools`.
bool is_twemproxy_file(const Node& root);

// Warns of each pool that it removes. It is an error if nothing else is there.
void remove_redis_pools(Node& root, Report& report);

void read_twemproxy(const Node& root, Config& config, Report& report);

}  // namespace mcring::config
