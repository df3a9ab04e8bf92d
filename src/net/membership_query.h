#pragma once

#include <stop_token>
#include <string>
#include <vector>

#include "config/config.h"

namespace mcring::net {

struct Membership {
  // Sorted, so that the order of records does not matter. An SRV target that has no address keeps its name as
  // one.
  std::vector<placement::Member> servers;
  std::string error;  // why there are none
};

// Asks DNS for a pool's servers. Blocks for a few seconds at most.
Membership query_membership(const config::Discovery& source, const std::stop_token& stop = {});

}  // namespace mcring::net
