#include "coherence/key_locks.h"

#include <gtest/gtest.h>

#include "coherence/flush_gate.h"
#include "topology/hot_keys.h"
#include "topology/server.h"

namespace mcring {
namespace {

class GuardTest : public ::testing::Test {
 protected:
  std::unique_ptr<KeyLock> lock(std::string_view key) {
    return std::make_unique<KeyLock>(*locks_, scheduler_, key);
  }

  std::unique_ptr<KeyLocks> locks_ = std::make_unique<KeyLocks>();
  Scheduler scheduler_{{.wake = [] {}}};
  Server server_{{"server", 1}, std::make_shared<PoolState>(1), 1, [](Server&) {}};
};

TEST_F(GuardTest, GivesAKeyToOneAtATimeInOrder) {
  auto first = lock("k");
  auto second = lock("k");
  auto third = lock("k");
  EXPECT_TRUE(first->await_ready() && lock("other")->await_ready());
  second.reset();
  EXPECT_FALSE(third->await_ready()) << "one that gives up waiting passes nothing on";
  first.reset();
  EXPECT_TRUE(third->await_ready());
  third.reset();
  EXPECT_FALSE(locks_->is_locked("k"));
}

TEST_F(GuardTest, AChangeUnderWayGoesBeforeThoseWhoWait) {
  auto holder = lock("k");
  const auto waiter = lock("k");
  auto under_way = std::make_unique<KeyLock>(*locks_, scheduler_, "k", server_);
  EXPECT_TRUE(locks_->is_behind("k", server_));
  holder.reset();
  EXPECT_FALSE(waiter->await_ready());
  under_way.reset();
  EXPECT_TRUE(waiter->await_ready());
  EXPECT_FALSE(locks_->is_behind("k", server_));
}

TEST(FlushGate, AFlushWaitsOnlyForWorkThatBeganBeforeIt) {
  FlushGate gate;
  auto early = std::make_unique<FlushGate::Work>(gate);
  const FlushGate::Flush flush(gate);
  const FlushGate::Work late(gate);
  EXPECT_TRUE(early->is_clear() && !late.is_clear() && !flush.is_clear());
  early.reset();
  EXPECT_TRUE(flush.is_clear());
}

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
