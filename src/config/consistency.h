#pragma once

#include "config/key_table.h"

// Mistakes that take more than one key to see.
namespace mcring::config {

// `node` is the mapping that `pool` was read from.
void check_pool(const Pool& pool, const Node& node, const Place& place);
void check_cluster(const Cluster& cluster, const Node& node, const Place& place);
void check_listeners(const Config& config, Report& report);

// How messages name a pool.
std::string path_of(const Config& config, const Pool& pool);

}  // namespace mcring::config
