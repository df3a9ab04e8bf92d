#pragma once

#include "pool/pool_view.h"

// A key's places in several pools, as one thread sees them.
namespace mcring {

struct PoolPlace {
  std::shared_ptr<const PoolView> pool;
  std::string_view key;  // as that pool names it
  routing::Place::Role role;
  bool is_next;

  bool is_home() const { return role == routing::Place::Role::home; }
  bool is_same_as(const PoolPlace& other) const {
    return &pool->state() == &other.pool->state() && key == other.key;
  }
};
using PoolPlaces = std::vector<PoolPlace>;

// As routing::places_of(), but for sources that place keys at random. A source may have no servers yet. The
// list is empty if the key has no home, or its home has no servers.
PoolPlaces find_places(const PoolViews& pools, std::string_view entrance, std::string_view key);

bool has_location_on(const PoolPlace& place, const placement::Address& server);
// Whether one of the places has the key on that server, under that name.
bool is_kept_on(const PoolPlaces& places, std::string_view key, const placement::Address& server);
bool have_copy_in_common(const PoolPlaces& some, const PoolPlaces& others);

// Two pools may list one server, and each has its own ledger for it. This is the worst that the other places'
// ledgers say of the servers that `place` would use.
Ledger::KeyState state_in_other_ledgers(const PoolViews& pools, const PoolPlace& place,
                                        const PoolPlaces& all);

// The name under which a pool's KeyLocks order work that spans pools. The key's own lock stays free for the
// steps of that work.
inline std::string crossing_lock_name(std::string_view key) { return '\n' + std::string(key); }

// Puts the key in the ledger of each of its servers at this place, so that it is deleted as soon as can be.
// It leaves out the servers on which `spared` keep it.
void delete_later(const PoolPlace& place, const PoolPlaces& spared = {});

}  // namespace mcring
