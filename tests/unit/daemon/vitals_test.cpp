#include "daemon/vitals.h"

#include <gtest/gtest.h>

namespace mcring {
namespace {

class RecentTraffic : public ::testing::Test {
 protected:
  void time_out(uint64_t count) const {
    pool_->state->counters.of_thread(0).add(PoolStat::requests, count);
    pool_->state->failures.of_thread(0).add(Failure::timeout, count);
  }
  uint64_t timeouts_at(int second) {
    const Vitals::Traffic traffic =
        window_.sample(Topology{pool_}, Time() + std::chrono::seconds(second)).at("main");
    EXPECT_EQ(traffic.requests, traffic.failures[static_cast<size_t>(Failure::timeout)]);
    return traffic.requests;
  }

  std::shared_ptr<PoolSnapshot> pool_ = std::make_shared<PoolSnapshot>(
      PoolSnapshot{.settings = {.name = "main"}, .state = std::make_shared<PoolState>(1)});
  TrafficWindow window_;
};

TEST_F(RecentTraffic, IsForgottenAfterTheWindow) {
  time_out(100);
  EXPECT_EQ(timeouts_at(0), 0);
  time_out(5);
  for (int second = 1; second <= 10; ++second) EXPECT_EQ(timeouts_at(second), 5);
  EXPECT_EQ(timeouts_at(11), 0);
}

TEST_F(RecentTraffic, StartsAgainWithANewPoolOfTheSameName) {
  time_out(100);
  timeouts_at(0);
  pool_->state = std::make_shared<PoolState>(1);
  EXPECT_EQ(timeouts_at(1), 0);
  time_out(2);
  EXPECT_EQ(timeouts_at(2), 2);
}

}  // namespace
}  // namespace mcring
