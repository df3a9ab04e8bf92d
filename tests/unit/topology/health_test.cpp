#include "topology/health.h"

#include <gmock/gmock.h>

namespace mcring {
namespace {

class HealthTest : public ::testing::Test {
 protected:
  HealthTest() { health_.configure(3, 1s); }

  // Returns whether the server is out afterwards.
  bool fails(Duration began = 0s, Duration taken = 0s) {
    health_.on_failure(Failure::timeout, start_ + began, start_ + began + taken);
    return health_.is_ejected();
  }

  const Time start_ = Time() + 1h;
  std::unique_ptr<PoolState> pool_ = std::make_unique<PoolState>(1);
  Synchronized<std::string> title_;
  int calls_ = 0;
  Health health_{*pool_, title_, [this] { ++calls_; }};
};

TEST_F(HealthTest, EjectsOnlyOnFailuresInARow) {
  EXPECT_FALSE(fails());
  EXPECT_FALSE(fails());
  health_.on_reply();
  EXPECT_FALSE(fails());
  EXPECT_FALSE(fails());
  EXPECT_TRUE(fails());
  fails();
  EXPECT_EQ(calls_, 1);
  EXPECT_EQ(pool_->servers_in_rotation, 0);
}

TEST_F(HealthTest, OneStallCountsOnceHoweverManyConnectionsItFails) {
  for (const Duration offset : {0ms, 10ms, 20ms, 30ms}) EXPECT_FALSE(fails(offset, 500ms));
  EXPECT_FALSE(fails(500ms, 500ms));
  EXPECT_TRUE(fails(1000ms, 500ms));
}

TEST_F(HealthTest, AFlappingServerStaysOutLongerEachTimeUntilItProvesStable) {
  Time now = start_;
  for (const Duration expected : {1s, 2s, 4s, 8s, 16s, 32s, 32s}) {
    health_.eject(now, "");
    EXPECT_EQ(health_.first_probe() - now, expected);
    health_.restore(now += expected);
    now += 29s;
  }
  health_.eject(now += 1s, "");
  EXPECT_EQ(health_.first_probe() - now, 1s);
}

}  // namespace
}  // namespace mcring
