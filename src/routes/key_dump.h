#pragma once

#include "protocol/dump.h"
#include "routes/route.h"

namespace mcring {

// A pool whose servers have keys that a client can reach.
struct DumpSource {
  std::shared_ptr<const PoolView> pool;
  // What the client has to write before a key of that pool, or nothing if it cannot reach the key.
  std::function<std::optional<std::string_view>(std::string_view key)> prefix_of;
};

// Answers a client of `entrance` with the sources' keys, one server after another and a piece at a time.
void dump_keys(RoutedCall& call, const protocol::Dump& dump, const PoolView& entrance,
               std::vector<DumpSource> sources);

}  // namespace mcring
