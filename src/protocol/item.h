#pragma once

#include <optional>

#include "protocol/release.h"
#include "protocol/request.h"
#include "protocol/words.h"

// A whole item, as the proxy reads it for itself in order to copy or cache it.
namespace mcring::protocol {

struct Item {
  std::string_view block;  // the value with its line ending
  uint64_t flags = 0;
  int64_t ttl = -1;  // whole seconds left, rounded up; -1 for no limit
  uint64_t cas = 0;
  bool is_contested = false;  // It is marked stale, or a client has its win token.

  bool can_be_copied() const { return !is_contested && (ttl < 0 || ttl > 1); }
  // Servers' seconds do not begin together, so a copy gets one less, and never outlives the original.
  int64_t exptime_of_copy(int64_t unix_time) const;
  bool may_have_outlived_copies() const { return ttl >= 0 && ttl <= 3; }
};

// Shows whether the key has an item, and its CAS value, without counting as a use where the server allows.
Request look_at(std::string_view key, Features server);

// The same, with the item's client flags.
Request look_with_flags_at(std::string_view key);
Request fetch_of(std::string_view key, bool bumps);
// Reads the reply to fetch_of(). The result views `reply`.
std::optional<Item> read_item(std::string_view reply);

// The item's CAS value, if this reply to look_at() or fetch_of() carries the win token.
std::optional<uint64_t> cas_if_won(std::string_view reply);

// The CAS value that the command presents, or 0.
uint64_t token_of(const Request& request);

// Whether the read has no effect on the item, and asks for nothing that an Item lacks.
bool can_answer_from_item(const Request& request);
// Writes what a server would answer, but for a retrieval's END. It needs line_bound() and the block's size.
Code write_hit(Cursor& out, const Request& request, const Item& item);

}  // namespace mcring::protocol
