#include "admin/status_snapshot.h"

#include <fmt/format.h>

namespace mcring::admin {

std::vector<PoolStatus> RingStatsCache::pools_of(const Topology& topology) {
  auto earlier = std::exchange(known_, {});
  std::vector<PoolStatus> pools;
  for (const auto& snapshot : topology) {
    const std::shared_ptr<const placement::Placement>& placement = snapshot->placement;
    std::shared_ptr<const RingStats>& facts = known_[placement] = earlier[placement];
    if (!facts) {
      facts = std::make_shared<RingStats>(
          placement ? RingStats{balance_of(*placement), fmt::format("{:016x}", placement->fingerprint())}
                    : RingStats());
    }
    pools.push_back({snapshot, facts});
  }
  return pools;
}

}  // namespace mcring::admin
