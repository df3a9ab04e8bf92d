#pragma once

#include <cstdint>
#include <optional>

namespace mcring {

class Fence;

// Where one copy of a key goes just now. The numbers index PoolSnapshot::known.
struct Target {
  uint32_t owner = 0;
  std::optional<uint32_t> server;  // absent if no server can take the copy
  // 0 on the owner. On a stand-in, the ejection since which it has had all the key's writes.
  uint64_t epoch = 0;
  // The stand-in is also a former owner in an open window, so its copy is current.
  bool is_former_owner = false;
  // Set if the server may have an old copy from before the key returned to it. The snapshot keeps it alive.
  const Fence* fence = nullptr;

  bool is_home() const { return server == owner; }
  uint32_t server_or_owner() const { return server.value_or(owner); }
};

}  // namespace mcring
