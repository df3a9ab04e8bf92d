#pragma once

#include <array>
#include <cstdint>

#include "topology/pool_state.h"

namespace mcring {

// Tells the rebalancer when to give way, so that the p99 of the clients' requests at most doubles.
//
// The latency histogram's buckets double. So it is enough that 99% of requests stay within the bucket that
// held the p99 before the run. Slow requests beyond that share are a debt, which quick ones pay off.
class RebalancePace {
 public:
  using Latencies = std::array<uint64_t, decltype(PoolState::latencies)::kBuckets>;  // counts since the start

  // Call now and then between runs.
  void on_rest(const Latencies& latencies, Time now);
  void begin(const Latencies& latencies, Time now);
  // Call before each batch.
  bool should_give_way(const Latencies& latencies, Time now);

 private:
  Latencies older_{};  // The usual latency is taken from the requests since this.
  Latencies newer_{};
  Time newer_at_;
  size_t first_slow_bucket_ = 0;
  Latencies seen_{};
  Time last_request_;
  int64_t debt_ = 0;  // in quick requests
};

RebalancePace::Latencies latencies_of(const PoolState& pool);

}  // namespace mcring
