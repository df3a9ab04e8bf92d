#include "coherence/cas_fence.h"

#include <utility>

namespace mcring {

CasFence::Pass CasFence::approach(uint64_t epoch, Time now) {
  const std::lock_guard lock(mutex_);
  if (noting_) return {Step::wait};
  if (cas_ != 0 && epoch <= epoch_) {
    ++inside_;
    return {Step::enter, cas_};
  }
  cas_ = 0;
  if (epoch > epoch_) ceiling_ = UINT64_MAX;
  if (now < retry_at_) return {Step::fail};
  // A write that was admitted under the old fence could land after the new one is noted, and so pass for
  // fresh. All such writes have to end first.
  if (inside_ > 0) return {Step::wait};
  noting_ = true;
  epoch_ = std::max(epoch_, epoch);
  return {Step::note};
}

void CasFence::leave() {
  const std::lock_guard lock(mutex_);
  --inside_;
}

void CasFence::set(uint64_t cas, Time now) {
  const std::lock_guard lock(mutex_);
  noting_ = false;
  cas_ = epoch_ == 0 ? 0 : std::min(cas, ceiling_);
  if (cas == 0) retry_at_ = now + 100ms;
}

void CasFence::invalidate() {
  const std::lock_guard lock(mutex_);
  cas_ = 0;
  epoch_ = 0;
}

void CasFence::recheck() {
  const std::lock_guard lock(mutex_);
  if (cas_ != 0) ceiling_ = std::exchange(cas_, 0);
}

}  // namespace mcring
