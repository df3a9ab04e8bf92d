#pragma once

#include <cstdint>
#include <mutex>

#include "runtime/scheduler.h"

namespace mcring {

// Tells a stand-in's old items from those stored since the key's owner was ejected. A server's CAS values
// only rise, so one value that is noted after the ejection divides the two, with no list of keys.
// Thread-safe.
class CasFence {
 public:
  enum class Step {
    enter,  // Go ahead with `cas`, and call leave() afterwards.
    note,   // Find the server's present CAS value, and pass it to set().
    wait,
    fail,
  };
  struct Pass {
    Step step;
    uint64_t cas = 0;
  };

  // Says what a call has to do before it may run on the stand-in. `epoch` is Target::epoch: the fence must
  // have been noted after that ejection.
  Pass approach(uint64_t epoch, Time now);
  void leave();
  // Pass 0 if the value could not be found. Calls then fail for a moment.
  void set(uint64_t cas, Time now);
  // Has the fence noted afresh. Call it when the server has been ejected itself, or may have stood in for
  // other keys.
  void invalidate();
  // Call when the server may have restarted. Its CAS value is noted again, and the fence stays unless that
  // value is lower.
  void recheck();

 private:
  std::mutex mutex_;
  uint64_t cas_ = 0;
  uint64_t ceiling_ = UINT64_MAX;  // the fence from before recheck(), which the next value may only lower
  uint64_t epoch_ = 0;             // the latest ejection that cas_ was noted after, or is being noted for
  bool noting_ = false;
  size_t inside_ = 0;
  Time retry_at_;
};

}  // namespace mcring
