#include "net/nap_policy.h"

#include <gtest/gtest.h>

#include "backend/batch_policy.h"

namespace mcring {
namespace {

using namespace std::chrono_literals;

class NapPolicyTest : public ::testing::Test {
 protected:
  // In how many of the next periods it naps.
  int naps_in(int periods, size_t clients, Duration busy, size_t queue = 10) {
    int naps = 0;
    for (; periods > 0; --periods) {
      for (size_t i = 0; i < 100; ++i) nap_policy_.on_client(seen_[i % clients], queue);
      nap_policy_.end_period(now_ += 10ms, cpu_ += busy);
      naps += nap_policy_.should_nap() ? 1 : 0;
    }
    return naps;
  }

  NapPolicy nap_policy_;
  Time now_;
  Duration cpu_{};
  std::array<uint32_t, 100> seen_{};
};

TEST_F(NapPolicyTest, NapsOnlyWhileBusyWithManyClients) {
  EXPECT_EQ(naps_in(100, 64, 6ms), 0);
  EXPECT_EQ(naps_in(100, 8, 10ms), 0);
  EXPECT_EQ(naps_in(100, 64, 9ms, 2), 0);
  EXPECT_GT(naps_in(100, 64, 9ms), 90);
  EXPECT_LT(naps_in(40, 64, 5ms), 32);
  EXPECT_EQ(naps_in(100, 64, 5ms), 0);
  EXPECT_GT(naps_in(100, 64, 5ms, 300), 90);
}

TEST_F(NapPolicyTest, OneBusyMomentEarnsNoNap) { EXPECT_EQ(naps_in(1, 64, 10ms) + naps_in(50, 64, 5ms), 0); }

TEST(NapPolicy, ANapFillsAShortTurnAndNeverFollowsALongOne) {
  EXPECT_EQ(NapPolicy::nap_after(50us), 150us);
  EXPECT_EQ(NapPolicy::nap_after(150us), 0us);
}

TEST(BatchPolicy, DistanceIsNotMistakenForAQueue) {
  BatchPolicy gathering;
  const Time start = Time() + 1h;
  gathering.on_round_trip(1ms, start);
  gathering.on_round_trip(9ms, start + 1s);
  EXPECT_FALSE(gathering.should_wait(500, false, 2ms));
  EXPECT_TRUE(gathering.should_wait(500, false, 4ms));
  EXPECT_TRUE(gathering.should_wait(500, true, 2ms));
  EXPECT_FALSE(gathering.should_wait(8, true, 4ms));
  gathering.on_round_trip(9ms, start + 1min);
  EXPECT_FALSE(gathering.should_wait(500, false, 4ms));
}

}  // namespace
}  // namespace mcring
