#pragma once

#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "placement/spec.h"

// How the Go clients sort their servers.
namespace mcring::placement {

// Indexes into `labels`. Unless the order is `listed`, the result does not depend on how they were listed.
std::vector<uint32_t> in_order(std::span<const std::string> labels, ServerOrder order);

// Two different labels that natural order cannot place, so that a client's own result would depend on its
// sort.
std::optional<std::pair<uint32_t, uint32_t>> find_unordered(std::span<const std::string> labels);

}  // namespace mcring::placement
