#include "control/rebalance_pace.h"

#include <gtest/gtest.h>

namespace mcring {
namespace {

class RebalancePaceTest : public ::testing::Test {
 protected:
  static constexpr size_t kQuick = 2;
  static constexpr size_t kTail = 4;
  static constexpr size_t kSlow = 5;

  // The p99 is in the bucket kTail.
  void rest(Duration time) {
    for (const Time end = now_ + time; now_ < end; now_ += 100ms) {
      latencies_[kQuick] += 490;
      latencies_[kTail] += 9;
      latencies_[kSlow] += 1;
      pace_.on_rest(latencies_, now_);
    }
  }
  bool gives_way_after(size_t bucket, uint64_t requests, Duration time = 1ms) {
    latencies_[bucket] += requests;
    return pace_.should_give_way(latencies_, now_ += time);
  }

  RebalancePace pace_;
  RebalancePace::Latencies latencies_{};
  Time now_ = Time() + 1h;
};

TEST_F(RebalancePaceTest, GivesWayUntilUnderOnePercentAreSlowerThanTheUsualTail) {
  rest(20s);
  pace_.begin(latencies_, now_);
  EXPECT_FALSE(gives_way_after(kTail, 1000));
  EXPECT_TRUE(gives_way_after(kSlow, 100));
  EXPECT_TRUE(gives_way_after(kQuick, 9000));
  EXPECT_FALSE(gives_way_after(kQuick, 6000));
}

TEST_F(RebalancePaceTest, OnlyRecentRequestsSayWhatIsUsual) {
  latencies_[kSlow + 3] = 1'000'000;
  rest(20s);
  pace_.begin(latencies_, now_);
  EXPECT_TRUE(gives_way_after(kSlow, 100));
}

TEST_F(RebalancePaceTest, AQuietStretchDoesNotExcuseALongBadOne) {
  rest(20s);
  pace_.begin(latencies_, now_);
  EXPECT_FALSE(gives_way_after(kQuick, 1'000'000));
  EXPECT_TRUE(gives_way_after(kSlow, 10));
}

TEST_F(RebalancePaceTest, ARunIsNoMeasureForTheNext) {
  rest(20s);
  pace_.begin(latencies_, now_);
  gives_way_after(kSlow, 100'000);
  pace_.begin(latencies_, now_);
  EXPECT_TRUE(gives_way_after(kSlow, 100));
}

TEST_F(RebalancePaceTest, GoesAtFullSpeedWithoutClients) {
  pace_.begin(latencies_, now_);
  EXPECT_FALSE(gives_way_after(kSlow, 100)) << "there were none before";
  rest(20s);
  pace_.begin(latencies_, now_);
  EXPECT_TRUE(gives_way_after(kSlow, 100));
  EXPECT_FALSE(gives_way_after(kSlow, 0, 1s)) << "they have gone";
}

}  // namespace
}  // namespace mcring
