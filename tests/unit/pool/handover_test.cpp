#include "pool/handover.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using HandoverTest = SimulatedPool;

TEST_F(HandoverTest, AChangeThatDependsOnTheItemBringsItOverFirst) {
  move_k();
  EXPECT_EQ(ask("append k 0 0 1\r\nw\r\n"), "STORED\r\n");
  EXPECT_EQ(value_on(1, "k"), "vw");
  EXPECT_EQ(value_on(0, "k"), std::nullopt);
  EXPECT_EQ(count(PoolStat::handovers), 1);
}

TEST_F(HandoverTest, ASetOnlyDeletesTheFormerCopy) {
  move_k();
  EXPECT_EQ(ask("set k 0 0 1\r\nw\r\n"), "STORED\r\n");
  EXPECT_EQ(value_on(0, "k"), std::nullopt);
  EXPECT_EQ(count(PoolStat::handovers), 0);
}

}  // namespace
}  // namespace mcring::testing
