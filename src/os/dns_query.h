#pragma once

#include <string>
#include <vector>

#include "config/config.h"
#include "runtime/task.h"

namespace mcring {

struct Membership {
  // Sorted, so that the order of records does not matter. An SRV target that has no address keeps its name as
  // one.
  std::vector<placement::Member> servers;
  std::string error;  // why there are none
};

// Asks DNS for a pool's servers, which takes a few seconds at most.
Task<Membership> query_membership(Scheduler& scheduler, config::Discovery source);

}  // namespace mcring
