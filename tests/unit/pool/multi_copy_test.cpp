#include "pool/multi_copy.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using MultiCopy = SimulatedPool;

TEST_F(MultiCopy, ASetThatCannotGetItsLockStillTakesTheOldValueWithIt) {
  move_k();
  const KeyLock holder(pool().locks(), pool().context().scheduler, "k");
  EXPECT_EQ(ask("set k 0 0 1\r\nw\r\n"), "SERVER_ERROR server overloaded\r\n");
  pass(1s);
  EXPECT_EQ(value_on(0, "k"), std::nullopt);
}

}  // namespace
}  // namespace mcring::testing
