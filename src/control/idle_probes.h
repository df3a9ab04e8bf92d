#pragma once

#include "backend/backend.h"
#include "topology/pool_snapshot.h"

namespace mcring {

// Probes the servers that are in the rotation and get no requests, so that a dead one is ejected before a
// client meets it. A failed probe counts as any failed connection does. Control thread only.
class IdleProbes {
 public:
  IdleProbes(Context& context, Dial dial) : context_(context), dial_(std::move(dial)) {}

  // Call after each rollout. Without `keeps_connections`, each probe has a connection of its own.
  void follow(const Topology& topology, bool keeps_connections);

 private:
  Task<> watch(std::shared_ptr<Server> server, Duration delay);

  Context& context_;
  const Dial dial_;
  bool keeps_connections_ = true;
  telemetry::Tally<ServerStat> tally_;  // Nobody reads it, so an idle server's statistics stand still.
  std::map<const Server*, Tasks> watches_;
};

}  // namespace mcring
