#include "topology/hot_keys.h"

#include <gmock/gmock.h>

namespace mcring {
namespace {

TEST(HotKeys, FindsAKeyAmongManyAndForgetsItAgain) {
  HotKeys hot_keys(1);
  Time now = Time() + 1h;
  for (int i = 0; i < 20'000; ++i, now += 1ms) {
    EXPECT_FALSE(hot_keys.sample(0, std::to_string(i), 10, now));
    if (i % 10 == 0) hot_keys.sample(0, "hot", 10, now);
  }
  const HotKeys::Report report = hot_keys.report(10, now);
  ASSERT_EQ(report.by_requests.size(), 1);
  EXPECT_EQ(report.by_requests[0].key, "hot");
  EXPECT_NEAR(report.by_requests[0].per_second, 100 * 32, 300) << "a sample stands for 32 requests";
  EXPECT_TRUE(hot_keys.report(10, now + 5min).by_requests.empty());
}

}  // namespace
}  // namespace mcring
