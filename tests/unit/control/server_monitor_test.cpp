#include "control/server_monitor.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using ServerMonitorTest = SimulatedPool;

TEST_F(ServerMonitorTest, DeletesWhatAServerMissedAndKeepsTheRest) {
  use({0});
  store(0, "changed", "old");
  store(0, "kept", "v");
  eject(0, 3s);
  ask("delete changed\r\n");
  pass(2s);
  EXPECT_TRUE(server(0).is_ejected());
  pass(3s);
  EXPECT_FALSE(server(0).is_ejected());
  EXPECT_THAT(machines_[0].server().keys(), ::testing::ElementsAre("kept"));
}

TEST_F(ServerMonitorTest, AServerWhoseLedgerOverflowedStaysOutUntilItIsEmpty) {
  settings_.repair_max_size = 0;
  use({0});
  store(0, "k", "old");
  server(0).repair.must_delete("k", world_.now());
  pass(10s);
  EXPECT_EQ(server(0).state(), "overflowed");
  machines_[0].crash(0s);
  pass(3s);
  EXPECT_EQ(server(0).state(), "up");
}

TEST_F(ServerMonitorTest, ProbesAreNotCountedAsRequests) {
  use({0});
  eject(0, 3s);
  pass(5s);
  ASSERT_FALSE(server(0).is_ejected());
  EXPECT_EQ(server(0).counters.total(ServerStat::requests), 0);
}

}  // namespace
}  // namespace mcring::testing
