#pragma once

#include "runtime/scheduler.h"

namespace mcring {

// Decides whether new calls should wait for a server's next reply, and go out with those that arrive
// meanwhile.
//
// Fewer, larger writes save both sides most of their work. So that the wait costs little, it is short, and
// only while the thread has many calls under way that would mostly have queued anyway: for the thread itself,
// or at a server that is several round trips behind.
class BatchPolicy {
 public:
  static constexpr Duration kLongestWait = 500us;

  void on_round_trip(Duration taken, Time now) {
    if (taken > round_trip_ && now - measured_at_ < kMemory) return;
    round_trip_ = taken;
    measured_at_ = now;
  }

  // `oldest` is how long the oldest unanswered call has been with the server.
  bool is_behind(Duration oldest) const { return oldest > kTripsBehind * round_trip_; }
  bool should_wait(size_t unanswered, bool is_thread_loaded, Duration oldest) const {
    return unanswered >= kFewestCalls && (is_thread_loaded || is_behind(oldest));
  }

 private:
  // With fewer calls under way, batching leaves the proxy and the servers taking turns to be idle.
  static constexpr size_t kFewestCalls = 16;
  static constexpr int kTripsBehind = 3;
  // A round trip is measured afresh after this, since the network path may have changed.
  static constexpr Duration kMemory = 10s;

  Duration round_trip_ = Duration::max() / kTripsBehind;  // the shortest that was measured lately
  Time measured_at_;
};

}  // namespace mcring
