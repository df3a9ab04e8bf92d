#include "control/pool_maintenance.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using PoolMaintenanceTest = SimulatedPool;

TEST_F(PoolMaintenanceTest, ComparesTheServersAfterAnEditAndStartsTheRebalancerIfAsked) {
  settings_.rebalance = true;
  use({0});
  store(0, "k", "v");
  use({1});
  EXPECT_FALSE(server(1).identity.is_known());
  pass(2s);
  EXPECT_TRUE(server(1).identity.is_known());
  EXPECT_EQ(count(PoolStat::rebalanced_keys), 1);
}

}  // namespace
}  // namespace mcring::testing
