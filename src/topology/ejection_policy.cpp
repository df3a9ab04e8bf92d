#include "topology/ejection_policy.h"

#include <algorithm>

namespace mcring {
namespace {

constexpr uint32_t kMaxFlaps = 5;
constexpr int kIntervalsToProveStable = 30;
constexpr Duration kLongestBackOff = 1min;

}  // namespace

bool EjectionPolicy::on_failure(Time began, Time now) {
  if (ejected_ || (failures_ > 0 && began < failed_at_)) return false;
  failed_at_ = now;
  return ++failures_ >= policy_.eject_after;
}

void EjectionPolicy::eject(Time now) {
  const bool flapped = returned_at_ && now - *returned_at_ < kIntervalsToProveStable * policy_.probe_interval;
  flaps_ = flapped ? std::min(flaps_ + 1, kMaxFlaps) : 0;
  ejected_ = true;
  ejected_at_ = now;
}

void EjectionPolicy::restore(Time now) {
  ejected_ = false;
  failures_ = 0;
  returned_at_ = now;
}

Time EjectionPolicy::first_probe() const {
  const Duration interval = policy_.probe_interval;
  return ejected_at_ + std::min(interval * (1 << flaps_), std::max(interval, kLongestBackOff));
}

}  // namespace mcring
