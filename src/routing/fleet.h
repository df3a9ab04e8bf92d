#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "config/config.h"
#include "placement/placement.h"
#include "routing/server.h"

namespace mcring::routing {

// Where a key goes just now.
struct Target {
  uint32_t owner = 0;
  std::optional<uint32_t> server;  // absent if none can take it
  uint64_t outage = 0;             // for a stand-in: the latest ejection among the servers passed over
};

// One pool as one version of the file describes it. Immutable, so workers share it.
struct PoolPlan {
  config::Pool settings;
  std::shared_ptr<const placement::Placement> placement;  // null while discovery has found no server
  std::vector<std::shared_ptr<Server>> servers;  // one for each member; members with one address share theirs
  std::shared_ptr<PoolState> state;
  bool keys_moved = false;  // compared with the plan that it replaces

  // Gives the servers their settings. Until then, building a plan has changed nothing.
  void take_effect() const;
  size_t servers_up() const;
  // Needs a placement.
  Target target_of(std::string_view key) const;
};

using Fleet = std::vector<std::shared_ptr<const PoolPlan>>;

// Builds the rings, which takes too long for a worker's thread. A server that `previous` has too is carried
// over with its health and ledger, also when its pool was renamed but kept a listener.
Fleet plan_fleet(const config::Config& config, const Fleet& previous, size_t threads,
                 const std::function<void(Server&)>& call_medic);

}  // namespace mcring::routing
