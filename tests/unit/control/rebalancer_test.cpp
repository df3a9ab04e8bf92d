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

TEST_F(RebalancerTest, SlowsDownWhileClientsSufferButStillFinishes) {
  constexpr uint64_t kKeys = 1000;
  use({0});
  // Moves every key to the machine, while the clients' requests take so long, and returns how long that took.
  const auto time_to_move = [&](size_t machine, uint64_t microseconds) {
    use({machine});
    PoolState& state = pool().state();
    rollout_->rebalancer_of(pool().snapshot()).start(false);
    for (int request = 0; request < 10'000; ++request) state.latencies.observe(0, 100);
    pass(30ms);
    Duration taken{};
    for (; state.rebalance.get().keys_moved < kKeys && taken < 1min; taken += 1ms) {
      for (int request = 0; request < 100; ++request) state.latencies.observe(0, microseconds);
      pass(1ms);
    }
    pass(5s);
    EXPECT_EQ(state.rebalance.get().state, RebalanceProgress::State::done);
    return taken;
  };
  for (uint64_t key = 0; key < kKeys; ++key) store(0, std::to_string(key), "v");
  const Duration unhindered = time_to_move(1, 100);
  EXPECT_GT(time_to_move(2, 5000), unhindered + 1s);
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
