#pragma once

#include "runtime/context.h"
#include "topology/pool_snapshot.h"

// `mcring eject` and `mcring restore`.
namespace mcring {

// What an operator is told of a request.
struct Verdict {
  bool succeeded = false;
  std::vector<std::string> lines;
};

// The servers with this name or address, in the pool called `pool` or else in every pool. If there are none,
// `refusal` says why.
Servers find_servers(const Topology& topology, const std::string& pool, const std::string& name,
                     std::string& refusal);

// Both act at once, as far as their first wait. This one waits until the servers have no request left.
Task<Verdict> eject_servers(Context& context, Servers servers);
// This one waits until they are back, or for as long as `patience`.
Task<Verdict> restore_servers(Context& context, Servers servers, Duration patience);

}  // namespace mcring
