#include "topology/returning_keys.h"

#include <fmt/format.h>

#include "config/values.h"

namespace mcring {
namespace {

bool is_lifted(const Gain& gain) { return gain.fence->is_lifted(); }

// The rings whose changes reach each server.
std::map<const Server*, std::vector<RingLayout>> rings_by_server(const PoolSnapshot& snapshot) {
  std::map<const Server*, std::vector<RingLayout>> rings;
  if (!snapshot.has_owners()) return rings;
  for (const auto& server : std::set(snapshot.servers.begin(), snapshot.servers.end()))
    rings[server.get()].push_back({snapshot.placement, snapshot.copies});
  for (const PreviousRing& ring : snapshot.previous_rings) {
    for (const auto& server : std::set(ring.servers.begin(), ring.servers.end())) {
      if (ring.placement && !ring.scanned.contains(server.get()))
        rings[server.get()].push_back({ring.placement, ring.copies});
    }
  }
  return rings;
}

}  // namespace

void leave_copies_on(std::span<const std::shared_ptr<Server>> servers, PoolSnapshot& snapshot, Time now,
                     Transition& transition) {
  index_servers(snapshot);
  const std::set known(snapshot.known.begin(), snapshot.known.end());
  for (const auto& server : std::set(servers.begin(), servers.end())) {
    // The copies of a server that only changed its address are under the new one.
    const auto alias = !server->identity.has_alias() || known.contains(server)
                           ? snapshot.servers.end()
                           : std::ranges::find_if(snapshot.servers, [&server](const auto& member) {
                               return member->is_alias_of(*server);
                             });
    const std::shared_ptr<Server>& holder = alias == snapshot.servers.end() ? server : *alias;
    transition.left_with_copies.push_back(holder);
    if (!known.contains(holder)) snapshot.departed[holder->address.text()] = {now, holder};
  }
  while (snapshot.departed.size() > placement::kMaxServers) {
    snapshot.departed.erase(
        std::ranges::min_element(snapshot.departed, {}, [](const auto& entry) { return entry.second.at; }));
  }
}

void fence_returning_keys(PoolSnapshot& snapshot, const PoolSnapshot& old, Transition& transition) {
  const auto has_leftovers = [](const auto& server) { return server->leftovers.may_exist(); };
  if (!snapshot.has_owners() || std::ranges::none_of(snapshot.servers, has_leftovers)) return;
  std::set<std::shared_ptr<Server>> settled;
  if (old.has_owners() &&
      only_adds_servers({old.placement, old.copies}, {snapshot.placement, snapshot.copies}))
    settled.insert(old.servers.begin(), old.servers.end());

  auto rings = rings_by_server(old);
  std::vector<std::string> names;
  for (const std::shared_ptr<Server>& server : snapshot.servers) {
    if (!has_leftovers(server) || !settled.insert(server).second) continue;
    const Gain gain{std::move(rings[server.get()]), std::make_shared<Fence>()};
    std::shared_ptr<const Gains>& gains = snapshot.gains[server.get()];
    gains = std::make_shared<Gains>(with_gain(gains ? *gains : Gains(), gain));
    transition.fences.emplace_back(server, gain.fence);
    names.push_back(server->address.text());
  }
  if (names.empty()) return;
  transition.notices.push_back(
      fmt::format("pool {}: keys may return to {}, where old copies of them are now fenced off; "
                  "`mcring rebalance` deletes those",
                  snapshot.settings.name, config::some_of(names, 5)));
}

bool has_lifted_fences(const PoolSnapshot& snapshot) {
  return std::ranges::any_of(snapshot.gains,
                             [](const auto& entry) { return std::ranges::any_of(*entry.second, is_lifted); });
}

void drop_lifted_fences(PoolSnapshot& snapshot) {
  for (auto& [server, gains] : snapshot.gains) {
    Gains standing = *gains;
    if (std::erase_if(standing, is_lifted) > 0) gains = std::make_shared<Gains>(std::move(standing));
  }
  std::erase_if(snapshot.gains, [](const auto& entry) { return entry.second->empty(); });
}

}  // namespace mcring
