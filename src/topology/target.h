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

struct Route {
  enum class Way : uint8_t {
    direct,      // to the target, which may be a stand-in
    multi_copy,  // in several steps, for a key with replicas or former owners
    cache,
  };
  Way way = Way::direct;
  Target target;
};

}  // namespace mcring
