#pragma once

#include <span>

#include "backend/internal_call.h"
#include "pool/direct.h"

// Looking for an item, copying it and deleting it, which handover, the rebalancer and replicas all do.
namespace mcring {

// About what the coroutine frames of these steps take, for whoever charges them to the budget.
constexpr size_t kCoroutineBytes = 6 * memory::kKiB;

// Sets the `presence` of each location that is unseen and may be read, by asking its server whether it has
// the key.
Task<> probe(const PoolView& pool, std::string_view key, std::span<Location> locations);

// An item with all that a copy needs. `call` holds its bytes.
struct Fetched {
  Call call;
  std::optional<protocol::Item> item;
  // The CAS value that the client's next command presents. Returning a win token would change the item's CAS
  // value, so it is not returned if they are equal.
  uint64_t token = 0;
};
// Reads the whole item. The server counts that as a use of the item only if `bumps`.
Task<> fetch(const PoolView& pool, std::string_view key, Target from, Fetched& into, bool bumps = false);

// The win token of a stale item is meant for a client, so every read that the proxy makes for itself ends
// with this.
Task<> return_win_token(const PoolView& pool, const Call& read, Target target);

struct ReadRepair {
  std::optional<size_t> bytes;  // of the item, if it was copied
  bool is_stuck = false;        // The item is about to expire, or has a state that a copy would lose.
};
// Where an item is to be copied from, which may be in another pool and under another name.
struct Origin {
  const PoolView& pool;
  std::string_view key;
  Location& location;
};

// A server or a pool that joined later has not heard of a delayed flush, so a copy's life ends when that
// flush is due.
void end_by_flush(const PoolView& pool, Origin from, protocol::Item& item);
// As read_repair(), from this origin alone, for locations that have been probed.
Task<ReadRepair> copy_item(const PoolView& pool, std::string_view key, Origin from, Locations& locations,
                           uint64_t token);
void count_copy(const PoolView& pool, Origin from);
// Gives the item to each copy that lacks it, from any location that has it, and notes in `locations` where it
// now is. It never replaces an item. The caller holds the key's lock. `token` is as in Fetched.
Task<ReadRepair> read_repair(const PoolView& pool, std::string_view key, Locations& locations,
                             uint64_t token = 0);

// Deletes the key at these locations. One that does not answer gets the key in its ledger instead. True if
// all answered.
Task<bool> remove_from(const PoolView& pool, std::string_view key, std::span<const Location> locations);

inline bool has_item(const Location& location) { return location.presence == Presence::has; }
inline bool is_empty_copy(const Location& location) {
  return location.is_copy() && location.presence == Presence::lacks;
}
// A stand-in is given only keys that change, since each takes room in the owner's ledger.
inline bool needs_item(const Location& location) {
  return is_empty_copy(location) && location.target.is_home();
}
inline bool needs_read_repair(const Locations& locations) {
  return std::ranges::any_of(locations, has_item) && std::ranges::any_of(locations, needs_item);
}

// Deleting a key on one address deletes it on an alias too. This waits, up to the timeout, until the servers
// of these locations have been checked for aliases. False if some have not.
Task<bool> await_identities(const PoolView& pool, std::span<const Location> locations);

// How long to wait for a key's lock. Its holder may take a few steps, each up to the timeout.
inline Duration lock_timeout(const PoolView& pool) { return 4 * pool.settings().timeout; }

}  // namespace mcring
