#pragma once

#include <cstdint>
#include <mutex>

#include "runtime/scheduler.h"

namespace mcring {

// Tells a stand-in's old items from those stored during the present outage. A server's CAS values only rise,
// so one value noted after the ejection divides them with no list of keys. Shared by all workers.
class CasFence {
 public:
  enum class Step {
    enter,  // go ahead with `cas`, then leave()
    note,   // find the server's CAS value, then set()
    wait,
    fail,
  };
  struct Pass {
    Step step;
    uint64_t cas = 0;
  };

  // `epoch` numbers the latest ejection among the servers that the key has passed over.
  Pass approach(uint64_t epoch, Time now);
  void leave();
  // 0 if the value could not be found.
  void set(uint64_t cas, Time now);
  // The server has been out itself, or has had other keys.
  void invalidate();
  // The server may have restarted. The value is noted again, and stays as it is unless it has fallen.
  void recheck();

 private:
  std::mutex mutex_;
  uint64_t cas_ = 0;
  uint64_t ceiling_ = UINT64_MAX;  // the value that is being checked
  uint64_t epoch_ = 0;             // the latest that cas_ was noted after, or is being noted for
  bool noting_ = false;
  size_t inside_ = 0;
  Time retry_at_;
};

}  // namespace mcring
