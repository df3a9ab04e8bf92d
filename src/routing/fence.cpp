#include "routing/fence.h"

#include <utility>

namespace mcring::routing {

Fence::Pass Fence::approach(uint64_t outage, Time now) {
  const std::lock_guard lock(mutex_);
  if (noting_) return {Step::wait};
  if (cas_ != 0 && outage <= outage_) {
    ++inside_;
    return {Step::enter, cas_};
  }
  cas_ = 0;
  if (outage > outage_) ceiling_ = UINT64_MAX;
  if (now < retry_at_) return {Step::fail};
  // A write admitted under the old value could land after the new one is noted, and pass for fresh.
  if (inside_ > 0) return {Step::wait};
  noting_ = true;
  outage_ = std::max(outage_, outage);
  return {Step::note};
}

void Fence::leave() {
  const std::lock_guard lock(mutex_);
  --inside_;
}

void Fence::set(uint64_t cas, Time now) {
  const std::lock_guard lock(mutex_);
  noting_ = false;
  cas_ = outage_ == 0 ? 0 : std::min(cas, ceiling_);
  if (cas == 0) retry_at_ = now + 100ms;
}

void Fence::invalidate() {
  const std::lock_guard lock(mutex_);
  cas_ = 0;
  outage_ = 0;
}

void Fence::recheck() {
  const std::lock_guard lock(mutex_);
  if (cas_ != 0) ceiling_ = std::exchange(cas_, 0);
}

}  // namespace mcring::routing
