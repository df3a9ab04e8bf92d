#include "routing/pool_plan.h"

#include <algorithm>

namespace mcring::routing {
namespace {

using Servers = std::vector<std::shared_ptr<Server>>;

// Each ejected copy goes to a live server further along the key's order, and the numbers index `servers`.
Places lay_out(const placement::Placement& placement, const Servers& servers, uint32_t copies,
               bool fails_over, std::string_view key) {
  struct Walk {
    Places places;
    std::vector<const Server*> taken;  // at home, or standing in
    std::vector<Target> homeless;
    std::vector<uint64_t> outages;  // of the servers passed over
  } walk;
  walk.places.reserve(copies + 1);
  walk.taken.reserve(copies + 1);
  // A server may be listed twice, under two names.
  const auto visit = [&](uint32_t index) {
    if (std::ranges::count(walk.taken, servers[index].get()) > 0) return false;
    const bool at_home = walk.taken.size() < copies;
    const uint64_t outage = servers[index]->outage();
    if (at_home || outage == 0) walk.taken.push_back(servers[index].get());
    if (outage != 0) {
      walk.outages.push_back(outage);
      if (at_home) walk.homeless.push_back({index, std::nullopt, outage});
    } else if (at_home) {
      walk.places.push_back({{index, index}});
    } else {
      // The longest out is served first, so that a further ejection leaves the pairs as they are. This server
      // has had the key ever since enough of those before it were out.
      std::ranges::sort(walk.outages);
      walk.outages.erase(std::unique(walk.outages.begin(), walk.outages.end()), walk.outages.end());
      const auto next = std::ranges::min_element(walk.homeless, {}, &Target::outage);
      walk.places.push_back({{next->owner, index, walk.outages[walk.outages.size() - walk.homeless.size()]}});
      walk.homeless.erase(next);
    }
    return walk.taken.size() >= copies && (walk.homeless.empty() || !fails_over);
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
  Places places = lay_out(*placement, servers, copies, fails_over(), key);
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
    if (const uint32_t owner = era.placement->owner(key);
        era.copies == 1 && era.servers[owner]->outage() == 0) {
      add(era.indexes[owner], era.readable ? Place::Role::source : Place::Role::leftover);
      continue;
    }
    for (const Place& was : lay_out(*era.placement, era.servers, era.copies, fails_over(), key)) {
      add(era.indexes[was.target.owner], era.readable ? Place::Role::source : Place::Role::leftover);
      if (was.target.outage != 0) add(era.indexes[*was.target.server], Place::Role::leftover);
    }
  }
  return places;
}

// With every server out, looking for a stand-in would go through them all for each key.
bool PoolPlan::fails_over() const {
  return settings.failover == config::Failover::next && state->servers_in_rotation > 0;
}

uint32_t PoolPlan::write_acks(std::span<const Place> of_key) const {
  if (settings.write_acks != 0) return write_acks();
  const auto can_exist =
      std::ranges::count_if(of_key, [](const Place& copy) { return copy.target.server.has_value(); });
  return settings.write_acks_of(static_cast<uint32_t>(can_exist));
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
