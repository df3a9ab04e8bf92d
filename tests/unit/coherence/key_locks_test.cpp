#include "coherence/key_locks.h"

#include <gtest/gtest.h>

#include "topology/server.h"

namespace mcring {
namespace {

class KeyLocksTest : public ::testing::Test {
 protected:
  std::unique_ptr<KeyLock> lock(std::string_view key) {
    return std::make_unique<KeyLock>(*locks_, scheduler_, key);
  }

  std::unique_ptr<KeyLocks> locks_ = std::make_unique<KeyLocks>();
  Scheduler scheduler_{{.wake = [] {}}};
  Server server_{{"server", 1}, std::make_shared<PoolState>(1), 1, [](Server&) {}};
};

TEST_F(KeyLocksTest, GivesAKeyToOneAtATimeInOrder) {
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

TEST_F(KeyLocksTest, AChangeUnderWayGoesBeforeThoseWhoWait) {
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

}  // namespace
}  // namespace mcring
