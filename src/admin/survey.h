#pragma once

#include <map>
#include <memory>

#include "placement/balance.h"
#include "routing/context.h"
#include "routing/fleet.h"

namespace mcring::admin {

// What takes too long to work out for every report, but changes only with the ring.
struct RingFacts {
  placement::Balance balance;
  std::string fingerprint;  // empty without servers
};

struct PoolSurvey {
  std::shared_ptr<const routing::PoolPlan> plan;
  std::shared_ptr<const RingFacts> ring;
};

// The running proxy, as reports see it.
struct Survey {
  const routing::Process& process;
  routing::Time now;
  bool draining;
  std::vector<PoolSurvey> pools;
};

// Remembers each ring's facts for as long as the ring is in use.
class Surveyor {
 public:
  std::vector<PoolSurvey> survey(const routing::Fleet& fleet);

 private:
  std::map<std::shared_ptr<const placement::Placement>, std::shared_ptr<const RingFacts>> known_;
};

}  // namespace mcring::admin
