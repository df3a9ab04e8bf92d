#pragma once

#include <algorithm>
#include <atomic>

#include "runtime/scheduler.h"

namespace mcring::journal {

// Turns the proxy's own times, which mean nothing to the next process, into Unix milliseconds and back.
// Thread-safe.
class WallClock {
 public:
  // Only a step of the clock is followed, so that one time always gives one number.
  void set(Time now, std::chrono::milliseconds unix_time) {
    const Duration offset = unix_time - now.time_since_epoch();
    if (std::chrono::abs(offset - offset_.load()) > 1s) offset_ = offset;
  }

  int64_t to_unix(Time time) const { return (time.time_since_epoch() + offset_.load()) / 1ms; }
  Time from_unix(int64_t milliseconds) const {
    constexpr int64_t kLatest = int64_t{1} << 42;  // in the year 2109, and well within a Duration
    return Time(std::clamp<int64_t>(milliseconds, 0, kLatest) * 1ms - offset_.load());
  }

 private:
  std::atomic<Duration> offset_ = Duration();
};

}  // namespace mcring::journal
