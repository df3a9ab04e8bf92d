#include "control/rebalance_pace.h"

#include <numeric>

namespace mcring {
namespace {

using Latencies = RebalancePace::Latencies;

constexpr Duration kTimeToLearn = 300ms;
constexpr Duration kClientsGone = 100ms;
constexpr uint64_t kFewestRequests = 100;  // Fewer say little about a p99.
constexpr uint64_t kPlentyOfRequests = 2000;
// The aim is a little under 1%, since the proxy does not see all of a request's time.
constexpr int64_t kQuickPerSlow = 149;
constexpr int64_t kRequestsPerStep = 1000;
// These bound how long the past counts, so that the pace follows a load that changes.
constexpr int64_t kMostCredit = 5 * kQuickPerSlow;
constexpr int64_t kMostDebt = 1000 * kQuickPerSlow;

// How many requests since `before` fell in this bucket or a slower one.
uint64_t count_from(size_t bucket, const Latencies& before, const Latencies& now) {
  return std::transform_reduce(now.begin() + bucket, now.end(), before.begin() + bucket, uint64_t{0},
                               std::plus(), std::minus());
}

}  // namespace

bool RebalancePace::learn_usual(const Latencies& latencies, Time now) {
  const uint64_t total = count_from(0, seen_, latencies);
  const Duration watched = now - seen_at_;
  const bool may_be_enough =
      kTimeToLearn * static_cast<int64_t>(2 * total) >= watched * int64_t{kFewestRequests};
  if (may_be_enough && watched < kTimeToLearn && total < kPlentyOfRequests) return false;
  if (total >= kFewestRequests) first_slow_bucket_ = 0;
  while (100 * count_from(first_slow_bucket_, seen_, latencies) > total) ++first_slow_bucket_;
  seen_ = latencies;
  seen_at_ = now;
  return true;
}

int RebalancePace::brake(const Latencies& latencies, Time now) {
  if (first_slow_bucket_ == latencies.size()) return 0;
  const auto total = static_cast<int64_t>(count_from(0, seen_, latencies));
  const auto slow = static_cast<int64_t>(count_from(first_slow_bucket_, seen_, latencies));
  seen_ = latencies;
  if (total > 0) seen_at_ = now;
  debt_ = std::clamp(debt_ + slow * kQuickPerSlow - (total - slow), -kMostCredit, kMostDebt);
  earned_ = debt_ > 0 ? 0 : std::min(earned_ + total, kFullBrake * kRequestsPerStep);
  return now < seen_at_ + kClientsGone ? kFullBrake - static_cast<int>(earned_ / kRequestsPerStep) : 0;
}

Latencies latencies_of(const PoolState& pool) {
  Latencies latencies{};
  for (size_t i = 0; i < latencies.size(); ++i) latencies[i] = pool.latencies.count_in(i);
  return latencies;
}

}  // namespace mcring
