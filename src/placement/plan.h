#pragma once

#include <vector>

#include "placement/placement.h"

namespace mcring::placement {

// What changes owner between two placements. A key moves when its address changes, whatever the servers are
// called. `from` indexes the old members and `to` the new.
struct Plan {
  struct Range {
    uint32_t first;
    uint32_t last;  // inclusive
    uint32_t from;
    uint32_t to;
  };
  struct Move {
    uint32_t from;
    uint32_t to;
    double fraction;
  };
  std::vector<Range> ranges;  // empty unless both are rings
  std::vector<Move> moves;    // largest first
  double moved_fraction = 0;
  size_t samples = 0;  // keys tried, or 0 where the plan is exact
};

// Exact for two rings, or two tables of slots, that hash keys alike; sampled otherwise.
Plan plan(const Placement& before, const Placement& after, size_t most_samples = SIZE_MAX);

// The first `count` servers in the key's order that have addresses of their own, or its owner in each zone.
std::vector<uint32_t> replicas_of(const Placement& placement, std::string_view key, size_t count);

// The sampled share of keys that get a copy on a server that had none.
double share_with_new_copy(const Placement& before, size_t copies_before, const Placement& after,
                           size_t copies_after);

}  // namespace mcring::placement
