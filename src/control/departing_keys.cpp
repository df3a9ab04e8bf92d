#include "control/departing_keys.h"

#include "crosspool/crossing.h"

namespace mcring {
namespace {

bool has_server_in_common(const PoolSnapshot& pool, const PoolSnapshot& other) {
  std::set<std::string> own;
  for (const auto& server : pool.known) own.insert(server->address.text());
  return std::ranges::any_of(other.known,
                             [&own](const auto& server) { return own.contains(server->address.text()); });
}

// The server that listed the key may be none of its locations.
Task<bool> remove_listed_copy(const PoolView& pool, const Server& source, std::string_view key) {
  const Servers& known = pool.snapshot().known;
  const auto found = std::ranges::find(known, &source, &std::shared_ptr<Server>::get);
  if (found == known.end()) co_return false;
  const auto index = static_cast<uint32_t>(found - known.begin());
  const Locations copy(1, Location{{index, index}});
  co_return co_await remove_from(pool, key, copy);
}

enum class Handed { over, stuck, failed };

Task<Handed> hand_over_locked(Crossing& crossing, const PoolView& pool, const Server& source,
                              std::string_view key, bool removes, bool is_last_chance, Moved& total) {
  if (!crossing.is_steady()) co_return Handed::failed;
  // No pool takes the key now, and a later edit could give it to another before it comes back here.
  if (crossing.places().empty()) {
    bool is_removed = true;
    if (removes) is_removed = co_await remove_listed_copy(pool, source, key);
    co_return is_removed ? Handed::over : Handed::failed;
  }
  const PoolPlace& home = crossing.places()[0];
  const auto here = std::ranges::find_if(crossing.places(), [&](const PoolPlace& place) {
    return &place.pool->state() == &pool.state() && place.key == key;
  });
  if (here == crossing.places().end() || (here->is_home() && removes)) co_return Handed::failed;
  const Crossing::Found found = co_await crossing.bring_home(0);
  total.keys += found.copy.bytes ? 1 : 0;
  total.bytes += found.copy.bytes.value_or(0);
  if (found.failure != Failure::none || (found.place != &home && !found.copy.is_stuck))
    co_return Handed::failed;
  if (!removes) co_return Handed::over;
  if (found.place != &home && !is_last_chance) co_return Handed::stuck;
  // A server that did not answer may have the only copy.
  if (!source.health.is_answering() || source.is_ejected()) co_return Handed::failed;
  bool is_removed = co_await crossing.remove(*here, home);
  if (is_removed && !crossing.is_spared(source.address, key, home))
    is_removed = co_await remove_listed_copy(pool, source, key);
  co_return is_removed ? Handed::over : Handed::failed;
}

}  // namespace

std::vector<std::string> pools_warmed_by(const routing::History& routes, const std::string& pool) {
  std::vector<std::string> warmed;
  for (const auto& [name, own] : routes.present) {
    if (!own->warm_from.empty() && reach_of(routes.present, {own->warm_from}).contains(pool))
      warmed.push_back(name);
  }
  return warmed;
}

DepartingKeys::DepartingKeys(const PoolViews& pools, const Topology& topology, const PoolSnapshot& pool,
                             bool only_windows)
    : pools_(pools),
      pool_(pool.settings.name),
      present_(topology.routes, &topology.routes->present),
      only_windows_(only_windows) {
  if (topology.routes->is_empty()) return;
  const std::string& name = pool.settings.name;
  departures_.emplace(topology.routes, topology.entrances, name);
  may_exist_ = topology.routes->sources().contains(name) || !pools_warmed_by(*topology.routes, name).empty();
  for (const auto& other : topology) {
    if (other->state != pool.state && has_server_in_common(pool, *other))
      sharers_.emplace_back(topology.routes, topology.entrances, other->settings.name);
  }
}

// A key that nothing leads to is rebalanced like any other, unless it may be another pool's.
DepartingKeys::Verdict DepartingKeys::judge(std::string_view key) const {
  if (!departures_ || (!may_exist_ && sharers_.empty())) return {.is_own = !only_windows_};
  routing::Departures::Fate fate = departures_->fate_of(key);
  // Any key could be a stripped one, so another pool's claim comes first.
  std::erase_if(fate.leaves, [&](const routing::Departures::Way& way) {
    return way.key != key &&
           std::ranges::any_of(sharers_, [key](const auto& other) { return other.fate_of(key).stays; });
  });
  const bool is_own = fate.stays || (fate.leaves.empty() && sharers_.empty());
  // What looks like a leftover of this pool may be the item that another is yet to hand over to it.
  for (size_t i = 0; i < sharers_.size() && fate.stays; ++i) {
    for (routing::Departures::Way& way : sharers_[i].fate_of(key).leaves) {
      const std::optional<routing::Home> home = home_of(*present_, way.entrance, way.key);
      if (home == routing::Home{pool_, way.key.size() - key.size()}) fate.leaves.push_back(std::move(way));
    }
  }
  if (!only_windows_) return {std::move(fate.leaves), is_own};
  const bool is_warming = std::ranges::any_of(fate.leaves, &routing::Departures::Way::warms);
  return is_own || is_warming ? Verdict() : Verdict{std::move(fate.leaves)};
}

Task<> DepartingKeys::hand_over(const PoolView& pool, const Server& source, std::string_view key,
                                Verdict verdict, bool is_last_chance, Moved& total) const {
  Handed handed = Handed::over;
  for (size_t i = 0; i < verdict.ways.size() && handed == Handed::over; ++i) {
    Crossing crossing(pools_, verdict.ways[i].entrance, verdict.ways[i].key);
    const bool removes = !verdict.is_own && i + 1 == verdict.ways.size();
    handed = Handed::failed;
    if (co_await crossing.lock())
      handed = co_await hand_over_locked(crossing, pool, source, key, removes, is_last_chance, total);
    co_await crossing.unlock();
  }
  if (handed == Handed::stuck) total.stuck.emplace_back(key);
  total.failures += handed == Handed::failed ? 1 : 0;
  if (handed == Handed::over && verdict.is_own) co_await move_key(pool, source, key, is_last_chance, total);
}

}  // namespace mcring
