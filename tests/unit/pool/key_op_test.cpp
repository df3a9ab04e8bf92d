#include "pool/key_op.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using KeyOpTest = SimulatedPool;

TEST_F(KeyOpTest, GoesByTheRingOfTheMomentThatItGetsTheLock) {
  use({0});
  KeyOp op(pool(), "k");
  use({1});
  ASSERT_TRUE(result_of(op.lock()));
  EXPECT_EQ(&op.pool().server(op.copies()[0].target.owner), &server(1));
  EXPECT_EQ(op.former_owners().size(), 1);
}

TEST_F(KeyOpTest, GivesUpOnALockThatIsNotReleased) {
  use({0});
  KeyOp holder(pool(), "k");
  KeyOp waiter(pool(), "k");
  ASSERT_TRUE(result_of(holder.lock()));
  EXPECT_FALSE(result_of(waiter.lock()));
  holder.unlock();
  EXPECT_FALSE(pool().locks().is_locked("k"));
}

}  // namespace
}  // namespace mcring::testing
