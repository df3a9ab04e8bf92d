#include "topology/ring_history.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <map>

#include "config/values.h"
#include "memory/budget.h"
#include "placement/plan.h"

namespace mcring {
namespace {

constexpr size_t kSamplesPerServer = 100;  // enough for a line in the log

bool is_ring_of(const PreviousRing& ring, const PoolSnapshot& snapshot) {
  return ring.placement && ring.copies == snapshot.copies &&
         ring.placement->spec() == snapshot.placement->spec() &&
         ring.placement->members() == snapshot.placement->members();
}

// Each previous ring also costs every change a look-up, so even a small one counts as 64 KiB.
size_t bytes_of(const PreviousRing& ring) {
  constexpr size_t kBytesPerPoint = 16;
  constexpr size_t kBytesPerServer = 256;
  const placement::Ring* points = ring.placement->ring();
  return std::max(64 * memory::kKiB, (points != nullptr ? points->points().size() * kBytesPerPoint : 0) +
                                         ring.servers.size() * kBytesPerServer);
}

// Replaces a ring by one entry for each of its servers, which is taken to have any key. That costs hits and
// deletes, but no invalidation is lost.
void forget_ring(std::vector<PreviousRing>& previous_rings, size_t index) {
  const PreviousRing oldest = previous_rings[index];
  previous_rings.erase(previous_rings.begin() + static_cast<ptrdiff_t>(index));
  std::set servers(oldest.servers.begin(), oldest.servers.end());
  std::erase_if(servers, [&oldest](const auto& server) { return oldest.scanned.contains(server.get()); });
  std::erase_if(previous_rings, [&servers](const PreviousRing& ring) {
    return !ring.placement && servers.contains(ring.servers[0]);
  });
  for (const auto& server : servers) {
    previous_rings.push_back(
        {.servers = {server}, .ended = oldest.ended, .lost_keys = {server->address.text()}});
  }
}

void forget_oldest_rings(std::vector<PreviousRing>& previous_rings, size_t ring_memory) {
  size_t kept = 0;
  for (size_t bytes = 0; kept < previous_rings.size() && previous_rings[kept].placement; ++kept) {
    bytes += bytes_of(previous_rings[kept]);
    if (bytes > ring_memory && kept >= kRingsAlwaysKept) break;
  }
  while (kept < previous_rings.size() && previous_rings[kept].placement) forget_ring(previous_rings, kept);
}

// A server that the rebalancer skipped still has its keys, and may yet join again. So the window stays open
// for that server alone, until its time is up.
void keep_for_skipped(PreviousRing& ring) {
  ring.readable = false;
  for (const auto& server : ring.servers) {
    if (server->was_skipped && !ring.scanned.contains(server.get())) {
      ring.readable = true;
    } else {
      ring.scanned.insert(server.get());
      std::erase(ring.lost_keys, server->address.text());
    }
  }
}

}  // namespace

bool push_previous_ring(PoolSnapshot& snapshot, const PoolSnapshot& old, Time now, size_t ring_memory,
                        Transition& transition) {
  if (snapshot.placement == old.placement && snapshot.copies == old.copies) return false;
  if (!snapshot.has_owners()) snapshot.previous_rings.clear();
  if (!snapshot.has_owners() || !old.has_owners()) return false;
  ++snapshot.edits;

  const placement::Plan moves =
      placement::plan(*old.placement, *snapshot.placement, kSamplesPerServer * snapshot.servers.size());
  std::set<std::string> lost_keys;
  std::set<std::string> returning;
  const auto note_if_returning = [&](const Server& to) {
    if (snapshot.may_hold_leftovers.contains(to.address.text())) returning.insert(to.address.text());
  };
  for (const placement::Plan::Move& move : moves.moves) {
    lost_keys.insert(old.servers[move.from]->address.text());
    note_if_returning(*snapshot.servers[move.to]);
  }
  // With replicas, a server also loses keys that it was not the first copy of.
  for (size_t i = 0; old.copies > 1 && i < old.servers.size(); ++i)
    lost_keys.insert(old.servers[i]->address.text());

  for (size_t i = 0; snapshot.copies > 1 && i < snapshot.servers.size(); ++i)
    note_if_returning(*snapshot.servers[i]);

  std::erase_if(snapshot.previous_rings,
                [&snapshot](const PreviousRing& ring) { return is_ring_of(ring, snapshot); });
  snapshot.previous_rings.insert(
      snapshot.previous_rings.begin(),
      {old.placement, old.servers, old.copies, now, true, {lost_keys.begin(), lost_keys.end()}});
  forget_oldest_rings(snapshot.previous_rings, ring_memory);

  const config::Pool& pool = snapshot.settings;
  transition.notices.push_back(fmt::format(
      "pool {}: {}{:.0f}% of the keys have a new owner; {}", pool.name, moves.samples > 0 ? "about " : "",
      100 * moves.moved_fraction,
      pool.handover_window == 0s ? "handover is off"
                                 : "handing them over for " + config::show_duration(pool.handover_window)));
  if (!returning.empty()) {
    transition.warnings.push_back(fmt::format(
        "pool {}: keys may go to {}, which lost keys in an earlier edit whose handover window has closed, "
        "and may hold old values of them; flush there now, and next time run `mcring rebalance` first",
        pool.name, fmt::join(returning, ", ")));
  }
  return true;
}

PoolSnapshot prepare_step(const PoolSnapshot& old, const PoolSnapshot& next) {
  PoolSnapshot prepare = old;
  prepare.has_had_replicas = next.has_had_replicas;
  prepare.previous_rings.insert(prepare.previous_rings.begin(), {next.placement, next.servers, next.copies});
  return prepare;
}

bool closes(const PreviousRing& ring, const config::Pool& settings, WindowPolicy window_policy, Time now) {
  if (window_policy == WindowPolicy::scanned || settings.handover_window == 0s) return true;
  return window_policy == WindowPolicy::expire && now >= ring.ended + settings.handover_window;
}

void stop_reading_due_rings(PoolSnapshot& snapshot, WindowPolicy window_policy, Time now) {
  for (PreviousRing& ring : snapshot.previous_rings)
    ring.readable = !closes(ring, snapshot.settings, window_policy, now);
}

bool drop_closed_rings(PoolSnapshot& snapshot, WindowPolicy window_policy, Transition& transition) {
  index_servers(snapshot);
  const std::vector removed(snapshot.removed().begin(), snapshot.removed().end());
  if (window_policy == WindowPolicy::scanned) {
    std::ranges::for_each(snapshot.previous_rings, keep_for_skipped);
    for (const auto& server : snapshot.known) {
      if (!server->was_skipped) snapshot.may_hold_leftovers.erase(server->address.text());
    }
  }
  for (const PreviousRing& ring : snapshot.previous_rings) {
    if (!ring.readable) snapshot.may_hold_leftovers.insert(ring.lost_keys.begin(), ring.lost_keys.end());
  }
  const bool dropped =
      std::erase_if(snapshot.previous_rings, [](const PreviousRing& ring) { return !ring.readable; }) > 0;
  if (snapshot.may_hold_leftovers.size() > placement::kMaxServers)
    snapshot.may_hold_leftovers.clear();  // The set only serves a warning, so it may be dropped.

  index_servers(snapshot);
  if (dropped && snapshot.previous_rings.empty() && snapshot.settings.handover_window > 0s) {
    transition.notices.push_back(fmt::format("pool {}: the handover has ended", snapshot.settings.name));
  }
  for (const auto& server : removed) {
    if (std::ranges::count(snapshot.removed(), server) == 0)
      transition.notices.push_back(server->title() + " may be switched off");
  }
  return dropped || window_policy == WindowPolicy::scanned;
}

void delete_failover_copies(const PoolSnapshot& open, const PoolSnapshot& closed) {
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
        stand_in.try_delete(key);
    });
  }
}

void index_servers(PoolSnapshot& snapshot) {
  snapshot.known = snapshot.servers;
  std::map<const Server*, uint32_t> indexes;
  for (uint32_t i = 0; i < snapshot.servers.size(); ++i) indexes.emplace(snapshot.servers[i].get(), i);
  for (PreviousRing& ring : snapshot.previous_rings) {
    ring.indexes.clear();
    for (const auto& server : ring.servers) {
      if (ring.scanned.contains(server.get())) {
        ring.indexes.emplace_back();
        continue;
      }
      const auto [entry, added] = indexes.emplace(server.get(), snapshot.known.size());
      if (added) snapshot.known.push_back(server);
      ring.indexes.emplace_back(entry->second);
    }
  }
}

}  // namespace mcring
