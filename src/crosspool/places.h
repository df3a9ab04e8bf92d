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

// As routing::places_of(), without the pools in which no key has a server of its own. If that leaves no home,
// the list is empty.
PoolPlaces find_places(const PoolViews& pools, std::string_view entrance, std::string_view key);

// Two pools may list one server, and each has its own ledger for it. This is the worst that the other places'
// ledgers say of the servers that `place` would use.
Ledger::KeyState state_in_other_ledgers(const PoolPlace& place, const PoolPlaces& all);

// The name under which a pool's KeyLocks order work that spans pools. The key's own lock stays free for the
// steps of that work.
inline std::string crossing_lock_name(std::string_view key) { return '\n' + std::string(key); }

// Puts the key in the ledger of each of its servers at this place, so that it is deleted as soon as can be.
void delete_later(const PoolPlace& place);

}  // namespace mcring
