#pragma once

#include <string>
#include <vector>

#include "config/config.h"
#include "routing/task.h"

namespace mcring::net {

struct Membership {
  // Sorted, so that the order of records does not matter. An SRV target that has no address keeps its name as
  // one.
  std::vector<placement::Member> servers;
  std::string error;  // why there are none
};

// Asks DNS for a pool's servers, which takes a few seconds at most.
routing::Task<Membership> query_membership(routing::Loop& loop, config::Discovery source);

}  // namespace mcring::net
