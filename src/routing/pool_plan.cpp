#include "routing/pool_plan.h"

#include <algorithm>

namespace mcring::routing {
namespace {

using Servers = std::vector<std::shared_ptr<Server>>;

// Each ejected copy goes to a live server further along the key's order, and the numbers index `servers`.
Places lay_out(const placement::Placement& placement, const Servers& servers, uint32_t copies,
               config::Failover failover, std::string_view key) {
  struct Walk {
    Places places;
    std::vector<const Server*> seen;
    std::vector<Target> homeless;
    std::vector<uint64_t> outages;  // of the servers passed over
  } walk;
  walk.places.reserve(copies + 1);
  walk.seen.reserve(copies + 1);
  const auto visit = [&](uint32_t index) {
    if (std::ranges::count(walk.seen, servers[index].get()) > 0) return false;
    walk.seen.push_back(servers[index].get());
    const bool at_home = walk.seen.size() <= copies;
    if (const uint64_t outage = servers[index]->outage(); outage != 0) {
      walk.outages.insert(std::ranges::upper_bound(walk.outages, outage), outage);
      if (at_home) walk.homeless.push_back({index, std::nullopt, outage});
    } else if (at_home) {
      walk.places.push_back({{index, index}});
    } else {
      // The longest out is served first, so that a further ejection leaves the pairs as they are. This server
      // has had the key ever since enough of those before it were out.
      const auto next = std::ranges::min_element(walk.homeless, {}, &Target::outage);
      walk.places.push_back({{next->owner, index, walk.outages[walk.seen.size() - copies - 1]}});
      walk.homeless.erase(next);
    }
    return walk.seen.size() >= copies && (walk.homeless.empty() || failover == config::Failover::none);
  };
  placement.first_of(key, std::ref(visit));
  for (const Target& target : walk.homeless) walk.places.push_back({{target.owner}});
  return std::move(walk.places);
}

}  // namespace

size_t PoolPlan::servers_up() const {
  return static_cast<size_t>(
      std::ranges::count_if(servers, [](const auto& server) { return server->outage() == 0; }));
}

HotKeys::Report PoolPlan::hot_keys(Time now) const {
  constexpr size_t kShown = 10;
  return settings.show_hot_keys && placement ? state->hot_keys.report(kShown, now) : HotKeys::Report();
}

Target PoolPlan::target_of(std::string_view key) const {
  const uint32_t owner = placement->owner(key);
  if (servers[owner]->outage() == 0) return {owner, owner};
  return (eras.empty() ? copies_of(key) : places_of(key))[0].target;
}

Places PoolPlan::copies_of(std::string_view key) const {
  Places places = lay_out(*placement, servers, copies, settings.failover, key);
  // Random placement promises nothing about copies, so any live server will do as it is.
  if (settings.placement.dialect->method == placement::Method::random) places[0].target.outage = 0;
  return places;
}

Places PoolPlan::places_of(std::string_view key) const {
  Places places = copies_of(key);
  const auto add = [&](std::optional<uint32_t> unless_swept, Place::Role role) {
    if (!unless_swept) return;
    const uint32_t index = *unless_swept;
    const Server* former = known[index].get();
    const auto is_it = [&](uint32_t other) {
      return known[other].get() == former || former->is_alias_of(*known[other]);
    };
    for (Place& place : places) {
      const bool stands_in = place.target.outage != 0 && is_it(*place.target.server);
      if (stands_in) place.target.is_former_owner |= role == Place::Role::source;
      if (stands_in || is_it(place.target.owner)) {
        place.role = std::min(place.role, role);
        return;
      }
    }
    places.push_back({{index, former->outage() == 0 ? std::optional(index) : std::nullopt}, role});
  };
  for (const Era& era : eras) {
    if (!era.placement) {
      add(era.indexes[0], Place::Role::leftover);
      continue;
    }
    for (const Place& was : lay_out(*era.placement, era.servers, era.copies, settings.failover, key)) {
      add(era.indexes[was.target.owner], era.readable ? Place::Role::source : Place::Role::leftover);
      if (was.target.outage != 0) add(era.indexes[*was.target.server], Place::Role::leftover);
    }
  }
  return places;
}

// While the owner is out, its stand-in may have changed even if the owner has not.
bool PoolPlan::has_moved(std::string_view key) const {
  const std::shared_ptr<Server>& owner = servers[placement->owner(key)];
  return owner->outage() != 0 || std::ranges::any_of(eras, [&](const Era& era) {
           if (!era.placement || era.copies > 1) return true;
           const uint32_t former = era.placement->owner(key);
           return era.indexes[former] && era.servers[former] != owner;
         });
}

}  // namespace mcring::routing
