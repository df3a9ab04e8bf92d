#pragma once

#include <string>
#include <vector>

#include "control/roster.h"
#include "runtime/task.h"

namespace mcring {

struct Membership {
  std::vector<Roster::Listed> servers;
  std::string error;  // why there are none
};

// Asks DNS for a pool's servers, which takes a few seconds at most.
Task<Membership> query_membership(Scheduler& scheduler, config::Discovery source);

}  // namespace mcring
