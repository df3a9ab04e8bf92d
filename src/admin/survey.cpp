#include "admin/survey.h"

#include <fmt/format.h>

namespace mcring::admin {

std::vector<PoolSurvey> Surveyor::survey(const routing::Fleet& fleet) {
  auto earlier = std::exchange(known_, {});
  std::vector<PoolSurvey> pools;
  for (const std::shared_ptr<const routing::PoolPlan>& plan : fleet) {
    const std::shared_ptr<const placement::Placement>& placement = plan->placement;
    std::shared_ptr<const RingFacts>& facts = known_[placement] = earlier[placement];
    if (!facts) {
      facts = std::make_shared<RingFacts>(
          placement ? RingFacts{balance_of(*placement), fmt::format("{:016x}", placement->fingerprint())}
                    : RingFacts());
    }
    pools.push_back({plan, facts});
  }
  return pools;
}

}  // namespace mcring::admin
