#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "placement/placement.h"
#include "topology/server.h"
#include "topology/target.h"

// Where a key is under one ring.
namespace mcring {

using Servers = std::vector<std::shared_ptr<Server>>;

// What a server said when it was asked for a key. For `marked`, see pool/markers.h.
enum class Presence : uint8_t { unseen, has, lacks, marked, failed };

// A server that has, or may have, a key.
struct Location {
  enum class Role : uint8_t {
    copy,
    source,    // A former owner. Every change is deleted there, so what it still has is current.
    leftover,  // A former owner or stand-in that changes are deleted on, but that is not read.
  };

  Target target;
  Role role = Role::copy;
  Presence presence = Presence::unseen;

  bool is_copy() const { return role == Role::copy; }
};
using Locations = std::vector<Location>;

// An earlier ring of a pool, whose handover window is open. In a prepare step the next ring is listed as one
// too, so that changes are deleted on it.
struct PreviousRing {
  // If null, the ring was forgotten to save memory, and any key may be on its one server.
  std::shared_ptr<const placement::Placement> placement;
  std::vector<std::shared_ptr<Server>> servers;  // one for each member
  uint32_t copies = 1;
  Time ended;
  bool readable = true;
  bool fails_over = true;      // In a cluster this is part of the ring.
  std::optional<Time> closed;  // when it stopped being read, under `handover.lead_time`
  // A rebalance has moved this ring's keys off these servers, so they take no more part.
  std::set<const Server*> scanned;
  // Each server's index in PoolSnapshot::known; absent if it is scanned.
  std::vector<std::optional<uint32_t>> indexes;
};

// As lay_out(), within one zone of the placement.
template <typename EpochOf>
Locations lay_out_zone(const placement::Placement& placement, size_t zone, const Servers& servers,
                       uint32_t copies, bool fails_over, std::string_view key, const EpochOf& epoch_of) {
  struct Walk {
    Locations locations;
    std::vector<const Server*> taken;  // the servers that have a copy, as its owner or as a stand-in
    std::vector<Target> homeless;
    std::vector<uint64_t> epochs;  // of the ejected servers that the walk has passed
  } walk;
  walk.locations.reserve(copies + 1);
  walk.taken.reserve(copies + 1);
  // A server may be listed twice, under two names.
  const auto visit = [&](uint32_t index) {
    if (std::ranges::count(walk.taken, servers[index].get()) > 0) return false;
    const bool at_home = walk.taken.size() < copies;
    const uint64_t epoch = epoch_of(index);
    if (at_home || epoch == 0) walk.taken.push_back(servers[index].get());
    if (epoch != 0) {
      walk.epochs.push_back(epoch);
      if (at_home) walk.homeless.push_back({index, std::nullopt, epoch});
    } else if (at_home) {
      walk.locations.push_back({{index, index}});
    } else {
      // The owner that has been out longest gets the first stand-in, so that a further ejection leaves the
      // pairs as they are. The epoch is that of the ejection which made this server a stand-in, since it has
      // had the key's writes from then on.
      std::ranges::sort(walk.epochs);
      walk.epochs.erase(std::unique(walk.epochs.begin(), walk.epochs.end()), walk.epochs.end());
      const auto next = std::ranges::min_element(walk.homeless, {}, &Target::epoch);
      walk.locations.push_back(
          {{next->owner, index, walk.epochs[walk.epochs.size() - walk.homeless.size()]}});
      walk.homeless.erase(next);
    }
    return walk.taken.size() >= copies && (walk.homeless.empty() || !fails_over);
  };
  if (placement.has_gutter(zone)) {
    placement.first_of(
        key, [&](uint32_t index) { return visit(index) || walk.taken.size() >= copies; }, zone);
    if (!walk.homeless.empty() && fails_over) placement.first_of(key, std::ref(visit), zone + 1);
  } else {
    placement.first_of(key, std::ref(visit), zone);
  }
  for (const Target& target : walk.homeless) walk.locations.push_back({{target.owner}});
  return std::move(walk.locations);
}

// Finds a key's copies under one ring. The copy of an ejected server goes to a live one further along the
// key's order in its zone, or in the zone's gutter. The targets index `servers`, and `epoch_of` gives
// Health::ejection_epoch() for such an index.
template <typename EpochOf>
Locations lay_out(const placement::Placement& placement, const Servers& servers, uint32_t copies,
                  bool fails_over, std::string_view key, const EpochOf& epoch_of) {
  if (placement.zones().size() == 1)
    return lay_out_zone(placement, 0, servers, copies, fails_over, key, epoch_of);
  Locations all;
  all.reserve(copies + 1);
  for (const size_t zone : placement.zones()) {
    const uint32_t owner = placement.start_of(zone) + placement.parts()[zone].owner(key);
    all.push_back(epoch_of(owner) == 0
                      ? Location{{owner, owner}}
                      : lay_out_zone(placement, zone, servers, 1, fails_over, key, epoch_of)[0]);
  }
  const auto rank = [](const Location& copy) {
    return copy.target.is_home() ? 0 : copy.target.server ? 1 : 2;
  };
  if (!std::ranges::is_sorted(all, {}, rank)) std::ranges::stable_sort(all, {}, rank);
  return all;
}

}  // namespace mcring
