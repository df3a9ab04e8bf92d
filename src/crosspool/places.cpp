#include "crosspool/places.h"

namespace mcring {

PoolPlaces find_places(const PoolViews& pools, std::string_view entrance, std::string_view key) {
  PoolPlaces places;
  for (const routing::Place& place : places_of(*pools.routes(), entrance, key)) {
    std::shared_ptr<const PoolView> pool = pools.named(place.at.pool);
    if (pool && pool->snapshot().has_owners())
      places.push_back({std::move(pool), key.substr(place.at.stripped), place.role, place.is_next});
  }
  if (!places.empty() && !places[0].is_home()) places.clear();
  return places;
}

Ledger::KeyState state_in_other_ledgers(const PoolPlace& place, const PoolPlaces& all) {
  Ledger::KeyState worst = Ledger::KeyState::clean;
  for (const PoolPlace& other : all) {
    if (&other == &place || other.key != place.key) continue;
    for (const std::shared_ptr<Server>& server : other.pool->snapshot().known) {
      if (!server->repair.has_pending() || worst == Ledger::KeyState::in_doubt) continue;
      const Ledger::KeyState state = server->repair.key_state(place.key);
      const auto is_on_it = [&](const Location& location) {
        return location.target.server &&
               place.pool->server(*location.target.server).address == server->address;
      };
      if (state != Ledger::KeyState::clean &&
          std::ranges::any_of(place.pool->snapshot().locations_of(place.key), is_on_it))
        worst = state;
    }
  }
  return worst;
}

void delete_later(const PoolPlace& place) {
  const PoolView& pool = *place.pool;
  for (const Location& location : pool.snapshot().locations_of(place.key)) {
    if (!pool.snapshot().agreed) {
      pool.note_undelivered(protocol::deletion_of(place.key), location.target);
      continue;
    }
    for (const uint32_t server : {location.target.owner, location.target.server_or_owner()})
      pool.server(server).repair.must_delete(place.key, pool.now());
  }
  pool.state().versions.on_change(place.key);
}

}  // namespace mcring
