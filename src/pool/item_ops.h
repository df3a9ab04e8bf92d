#pragma once

#include <span>

#include "pool/direct.h"
#include "protocol/item.h"

// Looking for an item and copying it, which handover, the rebalancer and replicas all do.
namespace mcring {

// About what the coroutine frames of these steps take, for whoever charges them to the budget.
constexpr size_t kCoroutineBytes = 6 * memory::kKiB;

// Asks each place that is unseen and may be read whether it has the key.
Task<> probe(const Router& router, std::string_view key, std::span<Location> locations);

// An item with all that a copy needs. `call` holds its bytes.
struct Fetched {
  Call call;
  std::optional<protocol::Item> item;
  // The CAS value of a client's command that comes next. Giving back the right to refresh would spoil it.
  uint64_t token = 0;
};
// Counts as a use of the item only if `bumps`.
Task<> fetch(const Router& router, std::string_view key, Target from, Fetched& into, bool bumps = false);

// A request of the proxy's own, with the text that it refers to.
class InternalCall : public Call {
 public:
  void delete_item(std::string_view key) { request = protocol::deletion_of(key); }
  void meta(protocol::Command command, protocol::Effect effect, std::string_view key, std::string_view flags);
  // The next three use classic commands on a server that lacks the meta ones.

  // Stores the item with its flags and remaining life, by `add` or `set`. False if there is no memory for it.
  bool store(const Router& router, const Target& to, protocol::Command how, std::string_view key,
             const protocol::Item& item);
  // Deletes the item only if it has this CAS value.
  void delete_if(Backend& backend, std::string_view key, uint64_t cas);
  // Gives the item a new CAS value.
  void renew_cas(Backend& backend, std::string_view key);
  // Marks the item stale again. False unless `read` won the right to refresh it.
  bool return_win_token(const Call& read);

 private:
  std::string options_;
};

// The right to refresh a stale item is meant for a client, so every read of the proxy's own ends with this.
Task<> return_win_token(const Router& router, const Call& read, Target target);

struct ReadRepair {
  std::optional<size_t> bytes;  // of the item, if it was copied
  bool is_stuck = false;        // it is about to expire, or has a state that a copy would lose
};
// Gives the key to each copy that lacks it, from any place that has it, and notes in `locations` where it now
// is. It never replaces an item. The caller holds the key. `token` is as in Fetched.
Task<ReadRepair> read_repair(const Router& router, std::string_view key, Locations& locations,
                             uint64_t token = 0);

inline bool has_item(const Location& location) { return location.presence == Location::Presence::has; }
inline bool is_empty_copy(const Location& location) {
  return location.is_copy() && location.presence == Location::Presence::lacks;
}
// A stand-in is given only what changes, since each of its keys takes room in a ledger.
inline bool needs_item(const Location& location) {
  return is_empty_copy(location) && location.target.is_home();
}
inline bool needs_read_repair(const Locations& locations) {
  return std::ranges::any_of(locations, has_item) && std::ranges::any_of(locations, needs_item);
}

// Deleting a key on one address deletes it on an alias too. This waits, up to the timeout, until the servers
// of these places have been compared. False if some have not.
Task<bool> await_identities(const Router& router, std::span<const Location> locations);

// How long to wait for a key. Its holder may take a few steps, each up to the timeout.
inline Duration lock_timeout(const Router& router) { return 4 * router.settings().timeout; }

}  // namespace mcring
