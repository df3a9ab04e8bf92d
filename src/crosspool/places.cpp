#include "crosspool/places.h"

namespace mcring {

PoolPlaces find_places(const PoolViews& pools, std::string_view entrance, std::string_view key) {
  PoolPlaces places;
  for (const routing::Place& place : places_of(*pools.routes(), entrance, key)) {
    std::shared_ptr<const PoolView> pool = pools.named(place.at.pool);
    if (!pool) continue;
    const PoolSnapshot& snapshot = pool->snapshot();
    const bool is_unresolved = !snapshot.placement && snapshot.settings.keeps_keys();
    if (snapshot.has_owners() ||
        (place.role == routing::Place::Role::home ? snapshot.placement != nullptr : is_unresolved))
      places.push_back({std::move(pool), key.substr(place.at.stripped), place.role, place.is_next});
  }
  if (!places.empty() && !places[0].is_home()) places.clear();
  return places;
}

bool has_location_on(const PoolPlace& place, const placement::Address& server) {
  return std::ranges::any_of(place.pool->snapshot().locations_of(place.key), [&](const Location& location) {
    return place.pool->server(location.target.owner).address == server ||
           place.pool->server(location.target.server_or_owner()).address == server;
  });
}

bool is_kept_on(const PoolPlaces& places, std::string_view key, const placement::Address& server) {
  return std::ranges::any_of(places, [&](const PoolPlace& place) {
    return place.key == key && place.pool->snapshot().placement && has_location_on(place, server);
  });
}

bool have_copy_in_common(const PoolPlaces& some, const PoolPlaces& others) {
  return std::ranges::any_of(some, [&others](const PoolPlace& place) {
    const auto is_theirs = [&](const Location& location) {
      return is_kept_on(others, place.key, place.pool->server(location.target.owner).address) ||
             is_kept_on(others, place.key, place.pool->server(location.target.server_or_owner()).address);
    };
    return place.pool->snapshot().placement &&
           std::ranges::any_of(place.pool->snapshot().locations_of(place.key), is_theirs);
  });
}

Ledger::KeyState state_in_other_ledgers(const PoolViews& pools, const PoolPlace& place,
                                        const PoolPlaces& all) {
  Ledger::KeyState worst = Ledger::KeyState::clean;
  if (!pools.have_servers_in_common()) return worst;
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

void delete_later(const PoolPlace& place, const PoolPlaces& spared) {
  const PoolView& pool = *place.pool;
  if (!pool.snapshot().placement) {
    pool.state().has_missed_deletes = true;
    return;
  }
  for (const Location& location : pool.snapshot().locations_of(place.key)) {
    if (!pool.snapshot().agreed && spared.empty()) {
      pool.note_undelivered(protocol::deletion_of(place.key), location.target);
      continue;
    }
    for (const uint32_t server : {location.target.owner, location.target.server_or_owner()}) {
      if (!is_kept_on(spared, place.key, pool.server(server).address))
        pool.server(server).repair.must_delete(place.key, pool.now());
    }
  }
  pool.state().versions.on_change(place.key);
}

}  // namespace mcring
