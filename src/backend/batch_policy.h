#pragma once

#include "runtime/scheduler.h"

namespace mcring {

// Decides whether new calls should wait for a server's next reply, and go out with those that arrive
// meanwhile.
//
// Fewer, larger writes save both sides most of their work, but the wait can cost a round trip. So calls wait
// only while the thread has many under way and the server is several round trips behind, when they would
// mostly have queued there instead.
class BatchPolicy {
 public:
  void on_round_trip(Duration taken, Time now) {
    if (taken > round_trip_ && now - measured_at_ < kMemory) return;
    round_trip_ = taken;
    measured_at_ = now;
  }

  // `oldest` is how long the oldest unanswered call has been with the server.
  bool is_behind(Duration oldest) const { return oldest > kTripsBehind * round_trip_; }
  bool should_wait(size_t unanswered, Duration oldest) const {
    return unanswered >= kFewestCalls && is_behind(oldest);
  }

 private:
  // With fewer, holding some back leaves the proxy and the servers taking turns to be idle.
  static constexpr size_t kFewestCalls = 96;
  static constexpr int kTripsBehind = 3;
  static constexpr Duration kMemory = 10s;  // the path may have changed

  Duration round_trip_ = Duration::max() / kTripsBehind;  // the shortest lately
  Time measured_at_;
};

}  // namespace mcring
