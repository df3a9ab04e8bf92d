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
  // With fewer calls under way, batching leaves the proxy and the servers taking turns to be idle.
  static constexpr size_t kFewestCalls = 96;
  static constexpr int kTripsBehind = 3;
  // A round trip is measured afresh after this, since the network path may have changed.
  static constexpr Duration kMemory = 10s;

  Duration round_trip_ = Duration::max() / kTripsBehind;  // the shortest that was measured lately
  Time measured_at_;
};

}  // namespace mcring
