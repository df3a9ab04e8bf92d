#include "topology/pool_snapshot.h"

#include <algorithm>

namespace mcring {
namespace {

Locations lay_out(const placement::Placement& placement, const Servers& servers, uint32_t copies,
                  bool fails_over, std::string_view key) {
  const auto epoch_of = [&servers](uint32_t index) { return servers[index]->health.ejection_epoch(); };
  return lay_out(placement, servers, copies, fails_over, key, epoch_of);
}

// If the server already has a location, perhaps at another address, that one takes the better of the two
// roles.
void add_former_owner(Locations& locations, const Servers& known, uint32_t index, Location::Role role) {
  const Server& former = *known[index];
  const auto is_it = [&](uint32_t other) {
    return known[other].get() == &former || former.is_alias_of(*known[other]);
  };
  for (Location& location : locations) {
    const bool stands_in = location.target.epoch != 0 && is_it(*location.target.server);
    if (stands_in) location.target.is_former_owner |= role == Location::Role::source;
    if (!stands_in && !is_it(location.target.owner)) continue;
    location.role = std::min(location.role, role);
    return;
  }
  locations.push_back({{index, former.is_ejected() ? std::nullopt : std::optional(index)}, role});
}

}  // namespace

HotKeys::Report PoolSnapshot::hot_keys(Time now) const {
  constexpr size_t kShown = 10;
  return settings.show_hot_keys && placement ? state->hot_keys.report(kShown, now) : HotKeys::Report();
}

Target PoolSnapshot::target_of(std::string_view key) const {
  const uint32_t owner = placement->owner(key);
  const bool is_in = agreed ? agreed->phase_of(owner) == Phase::in : !servers[owner]->health.is_ejected();
  if (is_in) return {.owner = owner, .server = owner, .fence = fence_on(owner, key)};
  return (previous_rings.empty() ? copies_of(key) : locations_of(key))[0].target;
}

Target PoolSnapshot::home_in(size_t zone, std::string_view key) const {
  const uint32_t owner = placement->start_of(zone) + placement->parts()[zone].owner(key);
  if (servers[owner]->is_ejected() || (agreed && agreed->phase_of(owner) != Phase::in)) return {owner};
  return {.owner = owner, .server = owner, .fence = fence_on(owner, key)};
}

Locations PoolSnapshot::copies_of(std::string_view key) const {
  if (agreed) {
    Locations all = locations_of(key);
    all.resize(copies);
    return all;
  }
  Locations locations = lay_out(*placement, servers, copies, fails_over(), key);
  // Random placement promises nothing about old copies, so a live server is used without a fence.
  if (!has_owners()) locations[0].target.epoch = 0;
  add_fences(locations, key);
  return locations;
}

Locations PoolSnapshot::locations_of(std::string_view key) const {
  if (agreed) {
    Locations locations = agreed->locate(previous_rings, stage, key);
    add_fences(locations, key);
    return locations;
  }
  Locations locations = copies_of(key);
  const auto add = [&](std::optional<uint32_t> unless_scanned, Location::Role role) {
    if (unless_scanned) add_former_owner(locations, known, *unless_scanned, role);
  };
  for (const PreviousRing& ring : previous_rings) {
    if (!ring.placement) {
      add(ring.indexes[0], Location::Role::leftover);
      continue;
    }
    if (const uint32_t owner = ring.placement->owner(key);
        ring.copies == 1 && !ring.servers[owner]->is_ejected()) {
      add(ring.indexes[owner], ring.readable ? Location::Role::source : Location::Role::leftover);
      continue;
    }
    for (const Location& was : lay_out(*ring.placement, ring.servers, ring.copies, fails_over(), key)) {
      add(ring.indexes[was.target.owner], ring.readable ? Location::Role::source : Location::Role::leftover);
      if (was.target.epoch != 0) add(ring.indexes[*was.target.server], Location::Role::leftover);
    }
  }
  if (!previous_rings.empty()) add_fences(locations, key);
  return locations;
}

// Any other stand-in has a fence of its own, which was noted later.
void PoolSnapshot::add_fences(std::span<Location> locations, std::string_view key) const {
  if (gains_of_known.empty()) return;
  for (Location& location : locations) {
    Target& target = location.target;
    if (target.server && (target.is_home() || target.is_former_owner))
      target.fence = fence_on(*target.server, key);
  }
}

// With every server out, looking for a stand-in would go through them all for each key.
bool PoolSnapshot::fails_over() const {
  return settings.failover == config::Failover::next && state->servers_in_rotation > 0;
}

uint32_t PoolSnapshot::write_acks(std::span<const Location> of_key) const {
  if (settings.write_acks != 0 && settings.write_acks != config::kAllCopies) return write_acks();
  const auto can_exist =
      std::ranges::count_if(of_key, [](const Location& copy) { return copy.target.server.has_value(); });
  return settings.write_acks_of(static_cast<uint32_t>(can_exist));
}

// While the owner is ejected the key counts as moved, since an edit may have changed its stand-in without
// changing its owner.
bool PoolSnapshot::has_moved(std::string_view key) const {
  const std::shared_ptr<Server>& owner = servers[placement->owner(key)];
  return owner->is_ejected() || std::ranges::any_of(previous_rings, [&](const PreviousRing& ring) {
           if (!ring.placement || ring.copies > 1) return true;
           const uint32_t former = ring.placement->owner(key);
           return ring.indexes[former] && ring.servers[former] != owner;
         });
}

std::shared_ptr<const PoolSnapshot> Topology::find(std::string_view name) const {
  const auto found =
      std::ranges::find_if(*this, [name](const auto& pool) { return pool->settings.name == name; });
  return found == end() ? nullptr : *found;
}

std::vector<std::string> titles_of(const std::vector<placement::Member>& members) {
  std::vector<std::string> titles;
  std::set<std::string> taken;
  for (const placement::Member& member : members) {
    std::string& title = titles.emplace_back(member.title());
    while (!taken.insert(title).second) title += " (" + member.address.text() + ")";
  }
  return titles;
}

void index_servers(PoolSnapshot& snapshot) {
  snapshot.preferred_zone.reset();
  for (size_t i = 0; snapshot.placement && i < snapshot.placement->parts().size(); ++i) {
    const placement::Part& part = snapshot.placement->spec().parts[i];
    if (!part.is_gutter && part.pool == snapshot.settings.preferred_zone) snapshot.preferred_zone = i;
  }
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
  std::erase_if(snapshot.gains, [&indexes](const auto& entry) { return !indexes.contains(entry.first); });
  snapshot.gains_of_known.assign(snapshot.gains.empty() ? 0 : snapshot.known.size(), nullptr);
  for (size_t i = 0; i < snapshot.gains_of_known.size(); ++i) {
    if (const auto found = snapshot.gains.find(snapshot.known[i].get()); found != snapshot.gains.end())
      snapshot.gains_of_known[i] = found->second.get();
  }
}

}  // namespace mcring
