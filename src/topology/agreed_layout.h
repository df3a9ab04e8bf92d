#pragma once

#include <map>
#include <memory>
#include <span>
#include <vector>

#include "topology/agreement.h"
#include "topology/layout.h"

namespace mcring {

// A cluster's view of one pool, in the form that requests use. It goes by the agreed phases alone, since
// every member has to find the same locations whatever it thinks of the servers' health. Immutable.
struct AgreedLayout {
  // The present ring. Its servers are the first of PoolSnapshot::known, which the next two vectors follow.
  PreviousRing ring;
  std::vector<AgreedServer> servers;
  std::vector<const Fence*> stand_in_fences;
  // Every fence, so that the next view's layout can take them over.
  std::map<std::pair<std::string, AgreedFence>, std::shared_ptr<Fence>> fences;

  bool are_all_in = true;
  bool has_any_in = false;
  bool has_paused = false;
  bool has_returning = false;  // or returned
  bool is_swept = false;       // A rebalance would find nothing to do.
  Time adopted;

  bool is_changing() const { return has_paused || has_returning; }
  Phase phase_of(uint32_t server) const { return servers[server].phase; }

  // As PoolSnapshot::locations_of(), but only stand-ins have their fences. A location has no server if its
  // owner is paused, or is out and has no stand-in there.
  Locations locate(std::span<const PreviousRing> others, Stage stage, std::string_view key) const;
};

}  // namespace mcring
