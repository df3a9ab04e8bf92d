#include "pool/refill.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using RefillTest = SimulatedPool;

TEST_F(RefillTest, AHitFillsTheOtherCopiesOnlyWhileTheirServerMayLackItems) {
  settings_.copies = 2;
  use({0, 1});
  const std::string key = key_on(0);
  store(0, key, "v");
  ask("get " + key + "\r\n");
  pass(1s);
  EXPECT_EQ(value_on(1, key), std::nullopt);
  server(1).may_lack_items(world_.now());
  ask("get " + key + "\r\n");
  pass(1s);
  EXPECT_EQ(value_on(1, key), "v");
}

}  // namespace
}  // namespace mcring::testing
