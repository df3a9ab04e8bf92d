#pragma once

#include <span>
#include <vector>

#include "placement/ring.h"
#include "placement/spec.h"

namespace mcring::placement {

constexpr uint64_t kMaxPoints = 4'000'000;

// How many points each server has on a ring placement.
std::vector<uint64_t> point_counts(const Spec& spec, std::span<const Member> members);

// `order` lists the servers so that of two with an equal point, the earlier wins.
Ring build_ring(const Spec& spec, std::span<const Member> members, std::span<const uint32_t> order);

}  // namespace mcring::placement
