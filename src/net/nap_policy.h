#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>

#include "runtime/scheduler.h"

namespace mcring {

// Decides whether a worker should nap between short turns instead of waiting for the next event.
//
// A worker that keeps up with many clients is woken for every packet or two. Each wake-up costs the sender
// more than its packet does, and the batches stay tiny. A nap lets events collect. It adds latency, so it is
// only for a worker that is nearly saturated or has a long queue at its servers, and never for a few clients
// that are waiting on it.
class NapPolicy {
 public:
  // Call for each read from a client, with the thread's Context::backlog. The client keeps `seen_in`, so that
  // it counts once in each period.
  void on_client(uint32_t& seen_in, size_t backlog) {
    ++reads_;
    backlog_seen_ += backlog;
    if (seen_in != period_) ++clients_;
    seen_in = period_;
  }

  bool is_due(Time now) const { return now - started_ >= kPeriod; }
  // `cpu_time` is the thread's total.
  void end_period(Time now, Duration cpu_time) {
    // Load is measured only in periods with no naps, since naps lower it. Each busy period earns a longer run
    // of naps.
    if (clients_ < kFewestClients ||
        (!should_nap() && !is_loaded(100 * (cpu_time - cpu_time_) / (now - started_)))) {
      periods_left_ = next_run_ = 0;
    } else if (should_nap()) {
      --periods_left_;
    } else {
      periods_left_ = std::exchange(next_run_, std::min(2 * next_run_ + 1, kLongestRun));
    }
    started_ = now;
    cpu_time_ = cpu_time;
    clients_ = reads_ = backlog_seen_ = 0;
    ++period_;
  }
  bool should_nap() const { return periods_left_ > 0; }
  // How long to nap after a turn of this length. The kernel adds up to 50 µs.
  static Duration nap_after(Duration turn) { return turn < kPace * 2 / 3 ? kPace - turn : Duration::zero(); }

 private:
  static constexpr Duration kPeriod = std::chrono::milliseconds(10);
  static constexpr Duration kPace = std::chrono::microseconds(200);
  static constexpr int kBusyPercent = 78;
  static constexpr size_t kShortQueue = 4;
  static constexpr size_t kLongQueue = 32;
  static constexpr int kLongestRun = 31;
  static constexpr size_t kFewestClients = 16;

  bool is_loaded(int64_t percent_busy) const {
    // A busy worker with no queue is keeping up, and naps would only double its latency.
    return backlog_seen_ / reads_ >= (percent_busy >= kBusyPercent ? kShortQueue : kLongQueue);
  }

  Time started_;
  Duration cpu_time_{};
  uint32_t period_ = 1;
  size_t clients_ = 0;
  size_t reads_ = 0;
  size_t backlog_seen_ = 0;
  int periods_left_ = 0;
  int next_run_ = 0;
};

}  // namespace mcring
