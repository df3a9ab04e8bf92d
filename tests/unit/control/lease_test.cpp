#include "control/lease.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using LeaseTest = SimulatedPool;

TEST_F(LeaseTest, AProxyThatWaitedIsSparedTheScanOnlyIfItsRingIsTheSame) {
  use({0});
  Lease first(pool().backends()[0], 1);
  Lease same_ring(pool().backends()[0], 1);
  Lease other_ring(pool().backends()[0], 2);
  EXPECT_EQ(result_of(first.ask_for()), Lease::Answer::granted);
  EXPECT_EQ(result_of(same_ring.ask_for()), Lease::Answer::busy);
  EXPECT_EQ(result_of(other_ring.ask_for()), Lease::Answer::busy);
  run(first.give_back(true));
  EXPECT_EQ(result_of(same_ring.ask_for()), Lease::Answer::done);
  EXPECT_EQ(result_of(other_ring.ask_for()), Lease::Answer::granted);
}

}  // namespace
}  // namespace mcring::testing
