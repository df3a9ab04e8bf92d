#include "control/rebalancer.h"

#include "control/rollout.h"
#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using RebalancerTest = SimulatedPool;

TEST_F(RebalancerTest, ADryRunOnlyCountsAndARealRunClosesTheWindow) {
  move_k();
  ASSERT_EQ(rollout_->rebalancer_of(pool().snapshot()).start(true), "");
  pass(1s);
  EXPECT_EQ(pool().state().rebalance.get().keys_moved, 1);
  EXPECT_EQ(value_on(1, "k"), std::nullopt);

  ASSERT_EQ(rollout_->rebalancer_of(pool().snapshot()).start(false), "");
  pass(1s);
  EXPECT_EQ(pool().state().rebalance.get().state, RebalanceProgress::State::done);
  EXPECT_EQ(value_on(1, "k"), "v");
  EXPECT_TRUE(pool().snapshot().previous_rings.empty());
}

TEST_F(RebalancerTest, FailsWhileAMemberIsEjected) {
  move_k();
  eject(1);
  rollout_->rebalancer_of(pool().snapshot()).start(false);
  pass(1s);
  EXPECT_EQ(pool().state().rebalance.get().state, RebalanceProgress::State::failed);
  EXPECT_EQ(value_on(0, "k"), "v");
}

}  // namespace
}  // namespace mcring::testing
