#pragma once

#include <array>
#include <cstdint>

#include "topology/pool_state.h"

namespace mcring {

// Tells the rebalancer how fast to go, so that the p99 of the clients' requests at most doubles.
//
// The measure is taken just before a run, when the window is open, since a key's first read there is slow
// with or without the rebalancer. The histogram's buckets double, so it is enough that 99% of requests stay
// within the bucket that held the p99 then. Slow requests beyond that share are a debt, which quick ones pay
// off.
// The pace is the slowest at first and while there is debt, and rises in steps otherwise.
class RebalancePace {
 public:
  using Latencies = std::array<uint64_t, decltype(PoolState::latencies)::kBuckets>;  // counts since the start

  RebalancePace() = default;
  RebalancePace(const Latencies& latencies, Time now) : seen_(latencies), seen_at_(now) {}

  // Call now and then, with the rebalancer at rest, until it returns true. That takes about 300 ms.
  bool learn_usual(const Latencies& latencies, Time now);
  // Call before each batch. It returns the brake: 0 for full speed, and up to kFullBrake.
  int brake(const Latencies& latencies, Time now);
  static constexpr int kFullBrake = 4;

 private:
  Latencies seen_{};
  Time seen_at_;  // when they last changed
  size_t first_slow_bucket_ = seen_.size();
  int64_t debt_ = 0;    // in quick requests
  int64_t earned_ = 0;  // requests since there was debt
};

RebalancePace::Latencies latencies_of(const PoolState& pool);

}  // namespace mcring
