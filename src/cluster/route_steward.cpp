#include "cluster/route_steward.h"

#include "cluster/ring_edit.h"
#include "telemetry/log.h"
#include "topology/route_edits.h"

namespace mcring::cluster {
namespace {

// For each pool, the routes that more than half of the members with that pool ask for, or else the present
// ones. Those of a pool that nobody has and nothing leads to are dropped with its ring.
routing::Routes wanted_routes(const View& view, const Members& members) {
  std::map<std::string, std::map<std::string, size_t>> asks;  // by pool and id
  std::map<std::string, std::shared_ptr<const routing::PoolRoutes>> by_id;
  for (const auto& [id, member] : members.all()) {
    if (member.lease == 0) continue;
    for (const auto& [pool, vote] : member.record.routes) {
      ++asks[pool][vote.id];
      if (vote.routes) by_id[vote.id] = vote.routes;
    }
    for (const auto& [pool, vote] : member.record.pools) {
      if (!vote.is_leaving && !member.record.routes.contains(pool)) ++asks[pool][""];
    }
  }
  routing::Routes wanted = view.routes.present;
  routing::Names asked;
  for (const auto& [pool, counts] : asks) {
    asked.insert(pool);
    size_t askers = 0;
    for (const auto& [id, count] : counts) askers += count;
    const auto& [id, count] =
        *std::ranges::max_element(counts, {}, [](const auto& entry) { return entry.second; });
    if (2 * count <= askers) continue;
    if (id.empty()) wanted.erase(pool);
    if (by_id.contains(id)) wanted[pool] = by_id.at(id);
  }
  const routing::Names in_use = reach_of(wanted, asked);
  std::erase_if(wanted, [&](const auto& entry) {
    return !in_use.contains(entry.first) && !view.pools.contains(entry.first);
  });
  return wanted;
}

routing::History::RingOf rings_of(const View& view) {
  return [&view](const std::string& pool) {
    routing::Names addresses;
    if (!view.pools.contains(pool)) return addresses;
    for (const auto& [address, member] : view.pools.at(pool).members()) addresses.insert(address);
    return addresses;
  };
}

bool has_address_in_common(const AgreedPool& one, const AgreedPool& other) {
  const auto theirs = other.members();
  return std::ranges::any_of(one.members(),
                             [&theirs](const auto& entry) { return theirs.contains(entry.first); });
}

}  // namespace

bool RouteSteward::add_new_pools(View& view, const Members& members) {
  bool has_added = false;
  for (const auto& [id, member] : members.all()) {
    for (const auto& [pool, vote] : member.record.routes) {
      if (!vote.routes || view.pools.contains(pool) || view.routes.present.contains(pool)) continue;
      View with_it = view;
      with_it.routes.add_pool(pool, vote.routes);
      const auto is_cyclic = [](const routing::Routes* routes) { return has_cycle(*routes); };
      if (std::ranges::any_of(with_it.routes.versions(), is_cyclic) ||
          encode(with_it).size() > kMostViewBytes)
        continue;
      view = std::move(with_it);
      has_added = true;
    }
  }
  return has_added;
}

void RouteSteward::fence_if_inherited(View& view, const std::string& pool) {
  AgreedPool& added = view.pools.at(pool);
  const auto is_its_past = [&](const auto& entry) {
    return view.routes.edits > 0 && !entry.second.gains.empty() && entry.second.gains[0].before.empty() &&
           has_address_in_common(entry.second, added);
  };
  if (!fence_if_outdated(view, pool) && std::ranges::any_of(view.pools, is_its_past))
    fence_all_items(added, view.number + 1);
}

bool RouteSteward::fence_if_outdated(View& view, const std::string& pool) {
  if (!view.pools.contains(pool) || !view.routes.is_outdated(pool, rings_of(view)(pool))) return false;
  view.routes.outdated.erase(pool);
  fence_all_items(view.pools.at(pool), view.number + 1);
  return true;
}

void RouteSteward::forget(View& view, const std::string& pool) {
  const auto fences_all = [](const AgreedGain& gain) { return gain.before.empty(); };
  if (view.routes.edits > 0 && std::ranges::any_of(view.pools.at(pool).gains, fences_all))
    view.routes.mark_outdated(pool, rings_of(view)(pool));
  view.pools.erase(pool);
}

bool RouteSteward::take_turn(View& view, const Members& members, const config::Config& file,
                             int64_t unix_milliseconds) {
  if (view.routes.stage == Stage::settled)
    return end_windows(view, members, file, unix_milliseconds) ||
           begin_edit(view, members, file, unix_milliseconds);
  view.routes.advance(rings_of(view));
  return true;
}

bool RouteSteward::end_windows(View& view, const Members& members, const config::Config& file, int64_t now) {
  routing::History& routes = view.routes;
  if (routes.windows.empty()) return false;
  auto votes = members.votes();
  const auto has_handed_over = [&](const std::string& pool) {
    return !view.pools.contains(pool) || std::ranges::any_of(votes[pool], [&routes](const Vote* vote) {
      return vote->handed_over == routes.edits;
    });
  };
  if (routes.windows[0].is_readable) {
    closed_at_.reset();
    // Only the leader hands keys over by itself, and it does not for a pool that its own file has released.
    const auto is_done = [&](const std::string& pool) {
      const bool is_released =
          std::ranges::all_of(votes[pool], &Vote::is_released) ||
          (file.find_pool(pool) == nullptr && std::ranges::any_of(votes[pool], &Vote::is_released));
      return has_handed_over(pool) || (now >= routes.windows[0].due && is_released);
    };
    if (!std::ranges::all_of(routes.sources(), is_done)) return false;
    for (routing::Window& window : routes.windows) window.is_readable = false;
    // A pool that has left the files keeps its items, which are old if it comes back.
    for (const std::string& pool : routes.sources()) {
      if (!has_handed_over(pool)) fence_all_items(view.pools.at(pool), view.number + 1);
    }
    return true;
  }
  std::chrono::milliseconds markers_last{};
  for (const config::Pool& pool : file.pools)
    markers_last = std::max<config::Duration>(markers_last, marker_life(pool));
  closed_at_ = closed_at_.value_or(now);
  if (now < *closed_at_ + markers_last.count()) return false;
  routes.windows.clear();
  return true;
}

bool RouteSteward::begin_edit(View& view, const Members& members, const config::Config& file, int64_t now) {
  routing::History& routes = view.routes;
  const routing::Routes wanted = wanted_routes(view, members);
  if (wanted.is_same_as(routes.present) || (!routes.windows.empty() && !routes.windows[0].is_readable))
    return false;
  if (routes.windows.size() >= routing::kMostWindows) {
    say_once(std::string(kTooManyWindows));
    return false;
  }
  if (has_cycle(wanted)) {
    say_once("the prefixes that most members ask for would make a cycle; give all of them the same file");
    return false;
  }
  routing::Names entrances;
  for (const routing::Routes* version : {&wanted, &std::as_const(routes.present)}) {
    for (const auto& [pool, own] : *version) {
      if (wanted.contains(pool) || view.pools.contains(pool)) entrances.insert(pool);
    }
  }
  const std::vector<routing::Move> moves = moves_between(routes.present, wanted, entrances);
  if (must_wait(view, moves)) return false;
  for (const std::string& pool : pools_newly_used(routes.present, wanted, moves)) {
    if (view.pools.contains(pool) || !members.votes().contains(pool)) continue;
    say_once(why_routes_wait(pool));
    return false;
  }
  const View before = view;
  for (const routing::Move& move : moves) fence_if_outdated(view, move.to);
  routes.watch(wanted, moves, now + window_of_edit(routes.present, wanted, file).count(), rings_of(view));
  if (encode(view).size() <= kMostViewBytes) return true;
  view = before;
  say_once(
      "the new prefixes do not fit in etcd beside the earlier ones; run `mcring rebalance`, or use fewer");
  return false;
}

// The reason is that of plan_routes(). An outage counts as leftovers.
bool RouteSteward::must_wait(const View& view, const std::vector<routing::Move>& moves) {
  std::set<std::pair<std::string, std::string>> seen;
  return std::ranges::any_of(moves, [&](const routing::Move& move) {
    if (move.from == move.to || !seen.emplace(move.from, move.to).second || !view.pools.contains(move.from) ||
        !view.pools.contains(move.to))
      return false;
    const AgreedPool& from = view.pools.at(move.from);
    const AgreedPool& to = view.pools.at(move.to);
    if ((!from.has_leftovers && to.gains.empty()) || !has_address_in_common(from, to)) return false;
    say_once(from.has_leftovers ? why_routes_wait(move.from, move.to) : why_routes_wait(move.to, move.from));
    return true;
  });
}

void RouteSteward::say_once(const std::string& trouble) {
  if (std::exchange(trouble_, trouble) != trouble) log::warning("cluster: {}", trouble);
}

}  // namespace mcring::cluster
