#include "topology/lead_time.h"

#include "config/values.h"
#include "topology/ring_history.h"

namespace mcring {
namespace {

// The timeout allows for the requests that the slowest proxy has under way.
Duration length_of_stage(const config::Pool& settings) { return settings.lead_time + settings.timeout; }

config::Pool with_ring_of(config::Pool file, const config::Pool& other) {
  std::tie(file.placement, file.servers, file.server_marks, file.copies) =
      std::tie(other.placement, other.servers, other.server_marks, other.copies);
  file.listers.insert(other.listers.begin(), other.listers.end());
  file.sightings.insert(other.sightings.begin(), other.sightings.end());
  return file;
}

// The other proxies' windows end by the clock, so nothing that this one does may keep its own open.
bool is_to_stop_reading(const PreviousRing& ring, const config::Pool& settings, Time now) {
  return ring.readable && now >= ring.ended + settings.handover_window;
}

// Until then, another proxy may read the ring, or one of its markers may be left on a key's new owner.
bool are_closed_rings_over(const PoolSnapshot& snapshot, Time now) {
  std::optional<Time> latest;
  for (const PreviousRing& ring : snapshot.previous_rings) latest = std::max(latest, ring.closed);
  return latest && now >= *latest + length_of_stage(snapshot.settings) + marker_life(snapshot.settings);
}

void close_windows(PoolSnapshot& snapshot, WindowPolicy window_policy, Time now, Transition& transition) {
  if (are_closed_rings_over(snapshot, now)) {
    const auto open = std::make_shared<PoolSnapshot>(snapshot);
    drop_closed_rings(snapshot, window_policy, now, transition);
    transition.closings.emplace_back(open, std::make_shared<PoolSnapshot>(snapshot));
  }
  for (PreviousRing& ring : snapshot.previous_rings) {
    if (!is_to_stop_reading(ring, snapshot.settings, now)) continue;
    ring.readable = false;
    ring.closed = now;
  }
}

void enter(PoolSnapshot& snapshot, Stage stage, Time now, Transition& transition) {
  snapshot.stage = stage;
  snapshot.stage_began = now;
  index_servers(snapshot);
  transition.affected.insert(transition.affected.end(), snapshot.known.begin(), snapshot.known.end());
}

}  // namespace

// A rebalance leaves nothing on the former owners for another proxy to read, so its windows close at once.
bool follows_lead_time(const config::Pool& file, const PoolSnapshot& old, WindowPolicy window_policy) {
  if (old.stage != Stage::settled) return true;
  const bool will_have_owners =
      !file.servers.empty() && file.placement.dialect->method != placement::Method::random;
  const bool has_same_ring = file.placement == old.settings.placement &&
                             file.servers == old.settings.servers && file.copies == old.settings.copies;
  return file.lead_time > 0s && old.has_owners() && will_have_owners && !old.is_recovered &&
         (window_policy != WindowPolicy::scanned || !has_same_ring);
}

PoolSnapshot plan_with_lead_time(const config::Pool& file, const PoolSnapshot& old, const PlanPool& plan_pool,
                                 WindowPolicy window_policy, size_t ring_memory, Time now,
                                 Transition& transition) {
  const bool is_due = now >= old.stage_began + length_of_stage(file);
  if (old.stage == Stage::watching && is_due) {
    PoolSnapshot snapshot = plan_pool(with_ring_of(file, old.upcoming->settings), *old.upcoming);
    snapshot.previous_rings[0].ended = now;
    for (const auto& server : snapshot.servers) {
      if (std::ranges::count(old.servers, server) == 0) transition.joining.insert(server.get());
    }
    enter(snapshot, Stage::moving, now, transition);
    return snapshot;
  }
  PoolSnapshot present = plan_pool(with_ring_of(file, old.settings), old);
  if (old.stage == Stage::moving && is_due) present.stage = Stage::settled;
  if (present.stage != Stage::settled) return present;

  PoolSnapshot next = plan_pool(file, present);
  if (!push_previous_ring(next, present, now, ring_memory, transition)) {
    index_servers(next);
    if (window_policy != WindowPolicy::scanned) close_windows(next, window_policy, now, transition);
    return next;
  }
  transition.notices.push_back(
      fmt::format("pool {}: keys start to move in {}, when every proxy has this edit", file.name,
                  config::show_duration(file.lead_time + file.timeout)));
  index_servers(next);
  present = prepare_step(present, next);
  present.previous_rings[0].ended = now;
  present.edits = next.edits;
  present.upcoming = std::make_shared<PoolSnapshot>(std::move(next));
  enter(present, Stage::watching, now, transition);
  return present;
}

bool is_lead_step_due(const PoolSnapshot& snapshot, WindowPolicy window_policy, Time now) {
  if (snapshot.stage != Stage::settled)
    return now >= snapshot.stage_began + length_of_stage(snapshot.settings);
  return window_policy == WindowPolicy::scanned || are_closed_rings_over(snapshot, now) ||
         std::ranges::any_of(snapshot.previous_rings, [&](const PreviousRing& ring) {
           return is_to_stop_reading(ring, snapshot.settings, now);
         });
}

}  // namespace mcring
