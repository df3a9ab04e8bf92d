#pragma once

#include <map>
#include <memory>

#include "cluster/status.h"
#include "daemon/vitals.h"
#include "os/usage.h"
#include "placement/balance.h"
#include "runtime/context.h"
#include "topology/pool_snapshot.h"

namespace mcring::admin {

// What takes too long to work out for every report, but changes only with the ring.
struct RingStats {
  placement::Balance balance;
  std::string fingerprint;  // empty without servers
};

struct PoolStatus {
  std::shared_ptr<const PoolSnapshot> snapshot;
  std::shared_ptr<const RingStats> ring;
};

// The running proxy, as reports see it.
struct StatusSnapshot {
  const Process& process;
  Time now;
  bool draining;
  std::vector<PoolStatus> pools;
  std::optional<cluster::Status> cluster;
  Topology topology;
  Vitals vitals;
  std::vector<security::Expiry> certificates;
  Usage usage;  // only for the metrics, since it may take a while to read
};

// Remembers each ring's statistics for as long as the ring is in use.
class RingStatsCache {
 public:
  std::vector<PoolStatus> pools_of(const Topology& topology);

 private:
  std::map<std::shared_ptr<const placement::Placement>, std::shared_ptr<const RingStats>> known_;
};

}  // namespace mcring::admin
