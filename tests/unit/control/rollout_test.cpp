#include "control/rollout.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using RolloutTest = SimulatedPool;

TEST_F(RolloutTest, EveryWorkerInvalidatesOnTheNextRingBeforeAnyReadsFromIt) {
  use({0});
  settings_.servers = {{{"server", 2}}};
  rollout_->begin({.pools = {settings_}});
  for (const int owner : {1, 2}) {
    const PoolSnapshot& step = *rollout_->next_step()->at(0);
    const Locations locations = step.locations_of("k");
    ASSERT_EQ(locations.size(), 2);
    EXPECT_EQ(step.known[locations[0].target.owner]->address.port, owner);
  }
  EXPECT_EQ(rollout_->next_step(), nullptr);
}

TEST_F(RolloutTest, ARemovedServerIsRetiredWhenItsWindowExpires) {
  settings_.handover_window = 2s;
  move_k();
  const std::shared_ptr<Server> removed = pool().snapshot().removed()[0];
  pass(1s);
  EXPECT_FALSE(removed->is_retired);
  pass(2s);
  EXPECT_TRUE(removed->is_retired);
  EXPECT_EQ(ask("get k\r\n"), "END\r\n");
}

TEST_F(RolloutTest, PlanningAloneChangesNoServer) {
  use({0});
  settings_.timeout = 9s;
  Planner{2, [](Server&) {}}.plan({.pools = {settings_}}, rollout_->topology(), world_.now());
  EXPECT_EQ(server(0).timeout.load(), 500ms);
}

}  // namespace
}  // namespace mcring::testing
