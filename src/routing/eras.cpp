#include "routing/eras.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <map>

#include "config/values.h"
#include "placement/plan.h"

namespace mcring::routing {
namespace {

constexpr size_t kSamplesPerServer = 100;  // enough for a line in the log

bool has_owners(const PoolPlan& plan) {
  return plan.placement && plan.settings.placement.dialect->method != placement::Method::random;
}

bool is_ring_of(const Era& era, const PoolPlan& plan) {
  return era.placement && era.copies == plan.copies && era.placement->spec() == plan.placement->spec() &&
         era.placement->members() == plan.placement->members();
}

// Each ring also costs every change a look-up, so a small one is not counted as small.
size_t bytes_of(const Era& era) {
  constexpr size_t kBytesPerPoint = 16;
  constexpr size_t kBytesPerServer = 256;
  const placement::Ring* ring = era.placement->ring();
  return std::max(64 * memory::kKiB, (ring != nullptr ? ring->points().size() * kBytesPerPoint : 0) +
                                         era.servers.size() * kBytesPerServer);
}

// The servers of a forgotten ring are taken to have any key. That costs hits and deletes, but no invalidation
// is lost.
void forget_ring(std::vector<Era>& eras, size_t index) {
  const Era oldest = eras[index];
  eras.erase(eras.begin() + static_cast<ptrdiff_t>(index));
  std::set servers(oldest.servers.begin(), oldest.servers.end());
  std::erase_if(servers, [&oldest](const auto& server) { return oldest.swept.contains(server.get()); });
  std::erase_if(eras,
                [&servers](const Era& era) { return !era.placement && servers.contains(era.servers[0]); });
  for (const std::shared_ptr<Server>& server : servers) {
    eras.push_back({.servers = {server}, .ended = oldest.ended, .losers = {server->address().text()}});
  }
}

void forget_oldest_rings(std::vector<Era>& eras, size_t ring_memory) {
  size_t kept = 0;
  for (size_t bytes = 0; kept < eras.size() && eras[kept].placement; ++kept) {
    bytes += bytes_of(eras[kept]);
    if (bytes > ring_memory && kept >= kRingsAlwaysKept) break;
  }
  while (kept < eras.size() && eras[kept].placement) forget_ring(eras, kept);
}

// A server that the rebalancer had to pass over still has its keys, and may yet join again. So the window
// stays open for that server alone, until its time is up.
void keep_for_unswept(Era& era) {
  era.readable = false;
  for (const std::shared_ptr<Server>& server : era.servers) {
    if (server->is_unswept() && !era.swept.contains(server.get())) {
      era.readable = true;
    } else {
      era.swept.insert(server.get());
      std::erase(era.losers, server->address().text());
    }
  }
}

}  // namespace

bool begin_era(PoolPlan& plan, const PoolPlan& old, Time now, size_t ring_memory, Transition& transition) {
  if (plan.placement == old.placement && plan.copies == old.copies) return false;
  if (!has_owners(plan)) plan.eras.clear();
  if (!has_owners(plan) || !has_owners(old)) return false;
  ++plan.edits;

  const placement::Plan moves =
      placement::plan(*old.placement, *plan.placement, kSamplesPerServer * plan.servers.size());
  std::set<std::string> losers;
  std::set<std::string> returning;
  for (const placement::Plan::Move& move : moves.moves) {
    losers.insert(old.servers[move.from]->address().text());
    if (const std::string to = plan.servers[move.to]->address().text(); plan.lapsed.contains(to))
      returning.insert(to);
  }
  // With replicas, a server also loses keys that it was not the first copy of.
  for (size_t i = 0; old.copies > 1 && i < old.servers.size(); ++i)
    losers.insert(old.servers[i]->address().text());

  for (size_t i = 0; plan.copies > 1 && i < plan.servers.size(); ++i) {
    if (const std::string to = plan.servers[i]->address().text(); plan.lapsed.contains(to))
      returning.insert(to);
  }

  std::erase_if(plan.eras, [&plan](const Era& era) { return is_ring_of(era, plan); });
  plan.eras.insert(plan.eras.begin(),
                   {old.placement, old.servers, old.copies, now, true, {losers.begin(), losers.end()}});
  forget_oldest_rings(plan.eras, ring_memory);

  const config::Pool& pool = plan.settings;
  transition.notices.push_back(fmt::format(
      "pool {}: {}{:.0f}% of the keys have a new owner; {}", pool.name, moves.samples > 0 ? "about " : "",
      100 * moves.moved_fraction,
      pool.handover_window == 0s ? "handover is off"
                                 : "handing them over for " + config::show_duration(pool.handover_window)));
  if (!returning.empty()) {
    transition.warnings.push_back(fmt::format(
        "pool {}: keys may go to {}, which lost keys in an earlier edit whose handover window has "
        "closed, and may hold old values of "
        "them; flush there now, and next time run `mcring rebalance` first",
        pool.name, fmt::join(returning, ", ")));
  }
  return true;
}

PoolPlan bridge_between(const PoolPlan& old, const PoolPlan& next) {
  PoolPlan bridge = old;
  bridge.has_had_replicas = next.has_had_replicas;
  bridge.eras.insert(bridge.eras.begin(), {next.placement, next.servers, next.copies});
  return bridge;
}

bool closes(const Era& era, const config::Pool& settings, Windows windows, Time now) {
  if (windows == Windows::swept || settings.handover_window == 0s) return true;
  return windows == Windows::expire && now >= era.ended + settings.handover_window;
}

void stop_reading_due_eras(PoolPlan& plan, Windows windows, Time now) {
  for (Era& era : plan.eras) era.readable = !closes(era, plan.settings, windows, now);
}

bool drop_closed_eras(PoolPlan& plan, Windows windows, Transition& transition) {
  index_servers(plan);
  const std::vector removed(plan.removed().begin(), plan.removed().end());
  if (windows == Windows::swept) {
    std::ranges::for_each(plan.eras, keep_for_unswept);
    for (const std::shared_ptr<Server>& server : plan.known) {
      if (!server->is_unswept()) plan.lapsed.erase(server->address().text());
    }
  }
  for (const Era& era : plan.eras) {
    if (!era.readable) plan.lapsed.insert(era.losers.begin(), era.losers.end());
  }
  const bool dropped = std::erase_if(plan.eras, [](const Era& era) { return !era.readable; }) > 0;
  if (plan.lapsed.size() > placement::kMaxServers) plan.lapsed.clear();  // it only serves a warning

  index_servers(plan);
  if (dropped && plan.eras.empty() && plan.settings.handover_window > 0s) {
    transition.notices.push_back(fmt::format("pool {}: the handover has ended", plan.settings.name));
  }
  for (const std::shared_ptr<Server>& server : removed) {
    if (std::ranges::count(plan.removed(), server) == 0)
      transition.notices.push_back(server->title() + " may be switched off");
  }
  return dropped || windows == Windows::swept;
}

void end_lodgings(const PoolPlan& open, const PoolPlan& closed) {
  if (!has_owners(closed)) return;
  for (const std::shared_ptr<Server>& owner : open.known) {
    owner->for_each_lodging([&](const std::string& key, Server& host) {
      const Places places = closed.places_of(key);
      const auto place_on = [&](const Server& server) {
        return std::ranges::find_if(
            places, [&](const Place& place) { return closed.known[place.target.owner].get() == &server; });
      };
      if (place_on(*owner) != places.end()) return;
      owner->end_lodging(key, host);
      // It may be a leftover's place only for as long as some other server is out.
      if (const auto place = place_on(host); place == places.end() || place->role == Place::Role::leftover)
        host.discard(key);
    });
  }
}

void index_servers(PoolPlan& plan) {
  plan.known = plan.servers;
  std::map<const Server*, uint32_t> indexes;
  for (uint32_t i = 0; i < plan.servers.size(); ++i) indexes.emplace(plan.servers[i].get(), i);
  for (Era& era : plan.eras) {
    era.indexes.clear();
    for (const std::shared_ptr<Server>& server : era.servers) {
      if (era.swept.contains(server.get())) {
        era.indexes.emplace_back();
        continue;
      }
      const auto [entry, added] = indexes.emplace(server.get(), plan.known.size());
      if (added) plan.known.push_back(server);
      era.indexes.emplace_back(entry->second);
    }
  }
}

}  // namespace mcring::routing
