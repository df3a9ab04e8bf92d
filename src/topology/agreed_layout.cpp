#include "topology/agreed_layout.h"

namespace mcring {
namespace {

using Role = Location::Role;

// The copies of a key under one ring, if the servers that are out or in the phase `also_out` have stand-ins.
Locations copies_under(const AgreedLayout& agreed, const PreviousRing& ring, Phase also_out, bool fails_over,
                       std::string_view key) {
  const auto index_of = [&ring](uint32_t member) { return ring.indexes[member].value_or(0); };
  const auto epoch_of = [&](uint32_t member) -> uint64_t {
    const Phase phase = agreed.phase_of(index_of(member));
    return phase == Phase::out || phase == also_out ? index_of(member) + 1 : 0;  // No two may share an epoch.
  };
  Locations copies = lay_out(*ring.placement, ring.servers, ring.copies,
                             fails_over && ring.fails_over && agreed.has_any_in, key, epoch_of);
  for (Location& copy : copies) {
    const std::optional<uint32_t> server = copy.target.server;
    copy.target = {index_of(copy.target.owner), server ? std::optional(index_of(*server)) : std::nullopt};
  }
  return copies;
}

void add_location(Locations& locations, const AgreedLayout& agreed, uint32_t server, Role role) {
  const Phase phase = agreed.phase_of(server);
  if (phase == Phase::returning) role = Role::leftover;
  for (Location& location : locations) {
    if (phase == Phase::out ? location.target.owner != server : location.target.server != server) continue;
    location.target.is_former_owner |= role == Role::source && location.target.owner != server;
    location.role = std::min(location.role, role);
    return;
  }
  locations.push_back({{server, phase == Phase::out ? std::nullopt : std::optional(server)}, role});
}

}  // namespace

Locations AgreedLayout::locate(std::span<const PreviousRing> others, Stage stage,
                               std::string_view key) const {
  Locations locations = copies_under(*this, ring, Phase::returning, true, key);
  for (const PreviousRing& other : others) {
    // A member that is a step away may be using this ring's stand-ins.
    const bool is_in_use = stage != Stage::settled && &other == others.data();
    for (const Location& was : copies_under(*this, other, Phase::out, is_in_use, key)) {
      add_location(locations, *this, was.target.owner, other.readable ? Role::source : Role::leftover);
      if (was.target.server) add_location(locations, *this, *was.target.server, Role::leftover);
    }
  }
  // These are the copies as a member has them that is on the other side of the switch.
  if (has_returning) {
    for (const Location& copy : copies_under(*this, ring, Phase::returned, true, key)) {
      if (copy.target.server) add_location(locations, *this, *copy.target.server, Role::leftover);
    }
  }
  for (Location& location : locations) {
    Target& target = location.target;
    if (!target.server) continue;
    if (phase_of(*target.server) == Phase::paused) {
      target = {*target.server};
    } else if (!target.is_home() && !target.is_former_owner) {
      target.fence = stand_in_fences[*target.server];
    }
  }
  return locations;
}

}  // namespace mcring
