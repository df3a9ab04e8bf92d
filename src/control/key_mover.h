#pragma once

#include "pool/pool_view.h"

// What the rebalancer does about one key that it has found on a server.
namespace mcring {

enum class KeyAction {
  stays,  // The server should have a copy.
  moves,
  leftover,  // Changes have not been deleted there, so the item may be old.
  blocked,   // One of the key's servers is ejected.
};
KeyAction action_for(const PoolSnapshot& snapshot, const Server& source, const Locations& locations);

struct Moved {
  uint64_t keys = 0;
  uint64_t bytes = 0;
  uint64_t leftovers = 0;
  uint64_t failures = 0;
  std::vector<std::string> stuck;  // the keys whose items cannot be copied just now
};
// Locks the key, does what action_for() says by the latest ring, and adds the outcome to `total`. An item
// that cannot be copied is left alone, or deleted if this is its last chance.
Task<> move_key(const PoolView& start, const Server& source, std::string_view key, bool is_last_chance,
                Moved& total);

}  // namespace mcring
