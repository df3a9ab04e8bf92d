#pragma once

#include <string>
#include <vector>

#include "placement/inference.h"

namespace mcring::placement {

struct Match {
  Spec spec;
  std::vector<Member> members;  // in the order and with the weights that it needs
  bool uses_names = true;       // false if the servers' names have to go
  bool changes_order = false;
  bool estimates_weights = false;
  double matched = 0;  // the fraction of sightings that it places where they were seen
};

// Tries every placement with every hash and option, and with the order of servers that suits it. Returns the
// most promising, best first. Of those that do equally well, the one nearest to `configured` leads, and then
// the one with the fewest options.
std::vector<Match> explain(const std::vector<KeySample>& samples, const std::vector<Member>& members,
                           const Spec& configured);

}  // namespace mcring::placement
