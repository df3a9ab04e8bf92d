#include "control/rebalance_pace.h"

#include <gtest/gtest.h>

namespace mcring {
namespace {

class RebalancePaceTest : public ::testing::Test {
 protected:
  static constexpr size_t kQuick = 2;
  static constexpr size_t kTail = 4;
  static constexpr size_t kSlow = 5;

  // Returns how long it watched. The p99 is in the bucket kTail.
  Duration learn(uint64_t hundreds_in_each_look) {
    latencies_[kSlow + 3] += 1'000'000;  // from long ago
    const Time start = now_;
    for (pace_ = {latencies_, now_}; !pace_.learn_usual(latencies_, now_); now_ += 20ms) {
      latencies_[kQuick] += 95 * hundreds_in_each_look;
      latencies_[kTail] += 5 * hundreds_in_each_look;
    }
    return now_ - start;
  }
  int brake_after(size_t bucket, uint64_t requests, Duration time = 1ms) {
    latencies_[bucket] += requests;
    return pace_.brake(latencies_, now_ += time);
  }

  RebalancePace pace_;
  RebalancePace::Latencies latencies_{};
  Time now_ = Time() + 1h;
};

TEST_F(RebalancePaceTest, WatchesOnlyForAsLongAsThatIsOfUse) {
  EXPECT_EQ(learn(0), 20ms);
  EXPECT_EQ(learn(1), 300ms);
  EXPECT_EQ(learn(10), 40ms);
}

TEST_F(RebalancePaceTest, SpeedsUpInStepsWhileTheTailIsAsUsual) {
  learn(1);
  EXPECT_EQ(brake_after(kTail, 1), RebalancePace::kFullBrake);
  for (int brake = RebalancePace::kFullBrake; brake-- > 0;) EXPECT_EQ(brake_after(kTail, 1000), brake);
  EXPECT_EQ(brake_after(kTail, 5000), 0);
}

TEST_F(RebalancePaceTest, BrakesUntilUnderOnePercentAreSlowerThanTheUsualTail) {
  learn(1);
  EXPECT_EQ(brake_after(kSlow, 100), RebalancePace::kFullBrake);
  EXPECT_EQ(brake_after(kQuick, 9900), RebalancePace::kFullBrake);
  EXPECT_EQ(brake_after(kQuick, 6000), 0);
}

TEST_F(RebalancePaceTest, AQuietStretchDoesNotExcuseALongBadOne) {
  learn(1);
  EXPECT_EQ(brake_after(kQuick, 1'000'000), 0);
  EXPECT_EQ(brake_after(kSlow, 10), RebalancePace::kFullBrake);
}

TEST_F(RebalancePaceTest, GoesAtFullSpeedWithoutClients) {
  learn(0);
  EXPECT_EQ(brake_after(kSlow, 100), 0) << "there were none before";
  learn(1);
  EXPECT_EQ(brake_after(kSlow, 100), RebalancePace::kFullBrake);
  EXPECT_EQ(brake_after(kSlow, 0, 1s), 0) << "they have gone";
}

}  // namespace
}  // namespace mcring
