#pragma once

#include <cstdint>
#include <optional>

namespace mcring {

// Where one copy of a key goes just now. The numbers index PoolSnapshot::known.
struct Target {
  uint32_t owner = 0;
  std::optional<uint32_t> server;  // absent if none can take it
  uint64_t epoch = 0;              // for a stand-in: the ejection since which it has had all the key's writes
  bool is_former_owner = false;    // the stand-in is one, so a copy that it has is not old

  bool is_home() const { return server == owner; }
  uint32_t server_or_owner() const { return server.value_or(owner); }
};

}  // namespace mcring
