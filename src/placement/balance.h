#pragma once

#include <string>
#include <vector>

#include "placement/placement.h"

namespace mcring::placement {

// How evenly a placement spreads keys.
struct Balance {
  struct Server {
    uint64_t points;  // or slots
    double share;     // of the key space
    double fair;      // what its weight entitles it to

    double deviation() const { return fair > 0 ? share / fair - 1 : 0; }
  };
  std::vector<Server> servers;
  double deviation = 0;  // root mean square of the servers' deviations
  size_t samples = 0;    // keys tried, or 0 where the shares are exact
};

// With several parts, each server's share is within its own, and the deviation is that of the worst.
Balance balance_of(const Placement& placement);

// For placements that have to be sampled: the i-th key, and how many keys take about a second at most.
std::string sample_key(size_t i);
size_t sample_size(const Placement& placement);

// Whether the placement's arcs tell where keys go. Not so with `crc32`, which uses 15 of the ring's 32 bits.
bool has_even_ring(const Placement& placement);

}  // namespace mcring::placement
