#pragma once

#include <string>
#include <vector>

#include "placement/spec.h"

namespace mcring::placement {

// A key, and the server that it was found on.
struct KeySample {
  std::string key;
  uint32_t server;
};

struct Match {
  Spec spec;
  bool uses_names;  // false if the servers' names have to go
  double matched;   // the fraction of sightings that it places where they were seen
};

// Tries every placement with every hash and option, and returns the most promising, best first. Of those that
// do equally well, the one nearest to `configured` leads, and then the one with the fewest options.
std::vector<Match> explain(const std::vector<KeySample>& samples, const std::vector<Member>& members,
                           const Spec& configured);

}  // namespace mcring::placement
