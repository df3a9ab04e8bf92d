#include "control/rebalance_pace.h"

#include <numeric>

namespace mcring {
namespace {

using Latencies = RebalancePace::Latencies;

constexpr Duration kRestPeriod = 5s;
constexpr Duration kClientsGone = 100ms;
constexpr uint64_t kFewestRequests = 500;  // Fewer say little about a p99.
// The aim is a little under 1%, since the proxy does not see all of a request's time.
constexpr int64_t kQuickPerSlow = 149;
// These bound how long the past counts, so that the pace follows a load that changes.
constexpr int64_t kMostCredit = 5 * kQuickPerSlow;
constexpr int64_t kMostDebt = 1000 * kQuickPerSlow;

// How many requests since `before` fell in this bucket or a slower one.
uint64_t count_from(size_t bucket, const Latencies& before, const Latencies& now) {
  return std::transform_reduce(now.begin() + bucket, now.end(), before.begin() + bucket, uint64_t{0},
                               std::plus(), std::minus());
}

}  // namespace

void RebalancePace::on_rest(const Latencies& latencies, Time now) {
  if (now < newer_at_ + kRestPeriod) return;
  older_ = std::exchange(newer_, latencies);
  newer_at_ = now;
}

void RebalancePace::begin(const Latencies& latencies, Time now) {
  const uint64_t total = count_from(0, older_, latencies);
  first_slow_bucket_ = total < kFewestRequests ? latencies.size() : 0;
  while (100 * count_from(first_slow_bucket_, older_, latencies) > total) ++first_slow_bucket_;
  seen_ = latencies;
  last_request_ = now;
  debt_ = 0;
}

bool RebalancePace::should_give_way(const Latencies& latencies, Time now) {
  const auto total = static_cast<int64_t>(count_from(0, seen_, latencies));
  const auto slow = static_cast<int64_t>(count_from(first_slow_bucket_, seen_, latencies));
  // What the run itself has caused is no measure for the next one.
  for (size_t i = 0; i < latencies.size(); ++i) {
    older_[i] += latencies[i] - seen_[i];
    newer_[i] += latencies[i] - seen_[i];
  }
  seen_ = latencies;
  if (total > 0) last_request_ = now;
  debt_ = std::clamp(debt_ + slow * kQuickPerSlow - (total - slow), -kMostCredit, kMostDebt);
  return debt_ > 0 && now < last_request_ + kClientsGone;
}

Latencies latencies_of(const PoolState& pool) {
  Latencies latencies{};
  for (size_t i = 0; i < latencies.size(); ++i) latencies[i] = pool.latencies.count_in(i);
  return latencies;
}

}  // namespace mcring
