#pragma once

#include "topology/planner.h"

// The pools' rings, windows and fences as JSON, which docs/state.md describes.
namespace mcring {

std::string pools_to_json(const Topology& topology, const journal::WallClock& clock, Time now);

struct SavedPools {
  // Good only as the past of Planner::plan(), since it has few of the settings. Its servers are new, and
  // their ledgers empty.
  Topology topology;
  std::map<journal::ServerId, std::shared_ptr<Server>> servers;  // those in use, by their ids in the file
};
// Throws a std::exception if the text is not what pools_to_json() writes.
SavedPools pools_from_json(std::string_view text, const Planner& planner, Time now);

}  // namespace mcring
