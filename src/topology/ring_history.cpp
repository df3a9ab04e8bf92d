#include "topology/ring_history.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "config/values.h"
#include "memory/budget.h"
#include "placement/plan.h"
#include "topology/returning_keys.h"

namespace mcring {
namespace {

constexpr size_t kSamplesPerServer = 100;  // enough for a line in the log

bool is_ring_of(const PreviousRing& ring, const PoolSnapshot& snapshot) {
  return ring.placement &&
         RingLayout{ring.placement, ring.copies}.is_same_as({snapshot.placement, snapshot.copies});
}

// Each previous ring also costs every change a look-up, so even a small one counts as 64 KiB.
size_t bytes_of(const PreviousRing& ring) {
  constexpr size_t kBytesPerPoint = 16;
  constexpr size_t kBytesPerServer = 256;
  const placement::Ring* points = ring.placement->ring();
  const placement::Slots* slots = ring.placement->slots();
  return std::max(64 * memory::kKiB, (slots != nullptr ? slots->bytes() : 0) +
                                         (points != nullptr ? points->points().size() * kBytesPerPoint : 0) +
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
  for (const auto& server : servers) previous_rings.push_back({.servers = {server}, .ended = oldest.ended});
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
    }
  }
}

}  // namespace

bool push_previous_ring(PoolSnapshot& snapshot, const PoolSnapshot& old, Time now, size_t ring_memory,
                        Transition& transition) {
  if (snapshot.placement == old.placement && snapshot.copies == old.copies) return false;
  fence_returning_keys(snapshot, old, transition);
  if (!snapshot.has_owners() || !old.has_owners()) {
    snapshot.previous_rings.clear();
    leave_copies_on(old.known, snapshot, now, transition);
    return false;
  }
  ++snapshot.edits;

  std::erase_if(snapshot.previous_rings,
                [&snapshot](const PreviousRing& ring) { return is_ring_of(ring, snapshot); });
  snapshot.previous_rings.insert(snapshot.previous_rings.begin(),
                                 {old.placement, old.servers, old.copies, now});
  forget_oldest_rings(snapshot.previous_rings, ring_memory);

  const config::Pool& pool = snapshot.settings;
  const placement::Plan moves =
      placement::plan(*old.placement, *snapshot.placement, kSamplesPerServer * snapshot.servers.size());
  transition.notices.push_back(fmt::format(
      "pool {}: {}{:.0f}% of the keys have a new owner; {}", pool.name, moves.samples > 0 ? "about " : "",
      100 * moves.moved_fraction,
      pool.handover_window == 0s ? "handover is off"
                                 : "handing them over for " + config::show_duration(pool.handover_window)));
  return true;
}

PoolSnapshot prepare_step(const PoolSnapshot& old, const PoolSnapshot& next) {
  PoolSnapshot prepare = old;
  prepare.has_had_replicas = next.has_had_replicas;
  prepare.gains = next.gains;
  prepare.previous_rings.insert(prepare.previous_rings.begin(), {next.placement, next.servers, next.copies});
  return prepare;
}

bool closes(const PreviousRing& ring, const config::Pool& settings, WindowPolicy window_policy, Time now) {
  if (window_policy == WindowPolicy::unsaved || window_policy == WindowPolicy::shared) return false;
  if (window_policy == WindowPolicy::scanned) return true;
  const Time due = ring.ended + settings.handover_window;
  if (settings.handover_window > 0s && (window_policy != WindowPolicy::expire || now < due)) return false;
  // state_dir forgets a server with its last window, and the next start would not know of its late writes.
  constexpr Duration kLongestWaitForOrphans = 10s;
  return now >= due + kLongestWaitForOrphans || std::ranges::none_of(ring.servers, [](const auto& server) {
           return server->pool().journal != nullptr && server->repair.status().has_orphans;
         });
}

void stop_reading_due_rings(PoolSnapshot& snapshot, WindowPolicy window_policy, Time now) {
  for (PreviousRing& ring : snapshot.previous_rings)
    ring.readable = !ring.closed && !closes(ring, snapshot.settings, window_policy, now);
}

bool drop_closed_rings(PoolSnapshot& snapshot, WindowPolicy window_policy, Time now, Transition& transition) {
  index_servers(snapshot);
  const std::vector removed(snapshot.removed().begin(), snapshot.removed().end());
  if (window_policy == WindowPolicy::scanned)
    std::ranges::for_each(snapshot.previous_rings, keep_for_skipped);
  std::vector<std::shared_ptr<Server>> unswept;
  for (const PreviousRing& ring : snapshot.previous_rings) {
    std::ranges::copy_if(ring.servers, std::back_inserter(unswept), [&ring](const auto& server) {
      return !ring.readable && !ring.scanned.contains(server.get());
    });
  }
  const bool dropped =
      std::erase_if(snapshot.previous_rings, [](const PreviousRing& ring) { return !ring.readable; }) > 0;
  leave_copies_on(unswept, snapshot, now, transition);

  if (dropped && snapshot.previous_rings.empty() && snapshot.settings.handover_window > 0s) {
    transition.notices.push_back(fmt::format("pool {}: the handover has ended", snapshot.settings.name));
  }
  for (const auto& server : removed) {
    if (std::ranges::count(snapshot.removed(), server) == 0)
      transition.notices.push_back(server->title() + " may be switched off");
  }
  return dropped || window_policy == WindowPolicy::scanned;
}

}  // namespace mcring
