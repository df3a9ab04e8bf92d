#pragma once

#include "runtime/scheduler.h"

namespace mcring {

// Reruns a job at growing intervals while it waits for something that gives no signal, up to a limit.
class PollTimer {
 public:
  // False once `limit` has passed since the first call. Otherwise `job` will run again.
  bool wait(Scheduler& scheduler, Job& job, Duration limit) {
    if (!since_) since_ = scheduler.running_time();
    const Duration waited = scheduler.running_time() - *since_;
    if (waited >= limit) return false;
    scheduler.post_at(job, scheduler.now() + poll_interval(waited));
    return true;
  }
  void reset() { since_.reset(); }

 private:
  std::optional<Time> since_;
};

}  // namespace mcring
