#include "topology/transition.h"

namespace mcring {
namespace {

// Call when a window has closed. From then on, a change no longer reaches the ledger of an ejected former
// owner, and so not the copy on its stand-in either. A later ring could make that stand-in the owner, so
// those copies are deleted now.
void delete_failover_copies(const PoolSnapshot& open, const PoolSnapshot& closed, Time now) {
  if (!closed.has_owners()) return;
  for (const auto& owner : open.known) {
    owner->repair.for_each_failover_copy([&](const std::string& key, RepairState& stand_in) {
      const Locations locations = closed.locations_of(key);
      const auto location_on = [&](const RepairState& server) {
        return std::ranges::find_if(locations, [&](const Location& location) {
          return &closed.known[location.target.owner]->repair == &server;
        });
      };
      if (location_on(owner->repair) != locations.end()) return;
      owner->repair.forget_failover_copy(key, stand_in);
      // A leftover location may last only as long as some other server is ejected, so the copy cannot be left
      // to it.
      if (const auto location = location_on(stand_in);
          location == locations.end() || location->role == Location::Role::leftover)
        stand_in.try_delete(key, now);
    });
  }
}

// Configures the servers that are not in the pool's ring: those of the next, and those that have been
// removed.
void configure_others(const PoolSnapshot* before, const PoolSnapshot& after) {
  std::set members(after.servers.begin(), after.servers.end());
  if (after.stage == Stage::watching) {
    const PreviousRing& next = after.previous_rings[0];
    const config::Pool& settings = after.upcoming ? after.upcoming->settings : after.settings;
    for (size_t i = 0; i < next.servers.size(); ++i) {
      if (members.insert(next.servers[i]).second)
        next.servers[i]->configure(settings, &next.placement->members()[i]);
    }
  }
  for (const PoolSnapshot* snapshot : {before, &after}) {
    for (size_t i = 0; snapshot != nullptr && i < snapshot->known.size(); ++i) {
      if (!members.contains(snapshot->known[i])) snapshot->known[i]->configure(after.settings, nullptr);
    }
  }
}

}  // namespace

void Transition::configure_servers(Time now) const {
  for (size_t pool = 0; pool < predecessors.size(); ++pool) {
    const PoolSnapshot* before = predecessors[pool].get();
    const PoolSnapshot& after = *steps.back()[pool];
    configure_others(before, after);
    const bool has_more_copies = before != nullptr && before->placement && after.copies > before->copies;
    for (size_t i = 0; i < after.servers.size(); ++i) {
      after.servers[i]->configure(after.settings, &after.settings.servers[i]);
      if (has_more_copies || joining.contains(after.servers[i].get())) after.servers[i]->may_lack_items(now);
    }
    for (size_t i = 0; i < after.known.size(); ++i)
      after.known[i]->follow(after.agreed ? std::optional(after.agreed->servers[i]) : std::nullopt, now);
  }
  for (const auto& [server, fence] : agreed_fences) server->leftovers.raise(fence);
}

void Transition::raise_fences() const {
  for (const auto& [server, fence] : fences) server->leftovers.raise(fence);
}

void Transition::conclude(Time now) const {
  for (const auto& [open, closed] : closings) delete_failover_copies(*open, *closed, now);
  mark_leftovers(now);
}

void Transition::mark_leftovers(Time now) const {
  for (const auto& server : left_with_copies) server->leftovers.mark(now);
}

}  // namespace mcring
