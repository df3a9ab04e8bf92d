#pragma once

#include <string>
#include <string_view>

#include "admin/status_snapshot.h"

// The JSON behind the status page and `mcring status`.
namespace mcring::admin {

// `stuck` says that a worker's event loop has stopped.
std::string status_json(const StatusSnapshot& status, bool stuck);

// For each pool, its present or latest rebalance.
std::string rebalance_json(const StatusSnapshot& status);

// For each pool, the stretches of its ring as [server, length] in thousandths of a degree. The rings
// of its zones and gutters follow each other, a full turn each.
std::string arcs_json(const StatusSnapshot& status);

// For each pool, the key's owner, where it goes just now, and its place on the ring.
std::string locate_json(const StatusSnapshot& status, std::string_view key);

extern const std::string_view kStatusPage;

}  // namespace mcring::admin
