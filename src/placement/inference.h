#pragma once

#include <span>
#include <string>
#include <vector>

#include "placement/spec.h"

// Works out from where keys were found what a client's list of servers must have been.
namespace mcring::placement {

// A key, and the server that it was found on.
struct KeySample {
  std::string key;
  uint32_t server;  // an index into the members as they were given
};

// For a positional placement: `members` in the order that puts most samples where they were found.
std::vector<Member> infer_order(const Spec& spec, std::span<const Member> members,
                                std::span<const KeySample> samples);

// For mcrouter-weighted-ch3: `ordered`, which is `members` in their true order, with the roundest chances
// that fit.
std::vector<Member> infer_chances(const Spec& spec, std::span<const Member> members,
                                  std::vector<Member> ordered, std::span<const KeySample> samples);

}  // namespace mcring::placement
