#pragma once

#include "config/key_table.h"

// The keys of a pool in a native file.
namespace mcring::config {

const KeyTable<Pool>& pool_keys();

// The row of pool_keys() with this name.
const Key<Pool>& pool_key(std::string_view name);

// What a pool of a native file is until its keys say otherwise.
Pool pool_defaults(const Cluster& cluster);

// The "key: value" lines of a pool that ask for this placement.
std::vector<std::string> placement_lines(const placement::Spec& spec);

// Reads the mapping of a pool, which starts out as `defaults`, and checks its keys against each other.
void read_pool(const Node::Entry& entry, const KeyTable<Pool>& table, Pool defaults, Config& config,
               const Place& parent, Hint hint = nullptr);

}  // namespace mcring::config
