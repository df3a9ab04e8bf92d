#include "control/scan_lease.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using LeaseTest = SimulatedPool;

TEST_F(LeaseTest, AProxyThatWaitedIsSparedTheScanOnlyIfItsRingIsTheSame) {
  use({0});
  ScanLease first(pool().backends()[0], 1);
  ScanLease same_ring(pool().backends()[0], 1);
  ScanLease other_ring(pool().backends()[0], 2);
  EXPECT_EQ(result_of(first.ask_for()), ScanLease::Answer::granted);
  EXPECT_EQ(result_of(same_ring.ask_for()), ScanLease::Answer::busy);
  EXPECT_EQ(result_of(other_ring.ask_for()), ScanLease::Answer::busy);
  run(first.give_back(true));
  EXPECT_EQ(result_of(same_ring.ask_for()), ScanLease::Answer::done);
  EXPECT_EQ(result_of(other_ring.ask_for()), ScanLease::Answer::granted);
}

}  // namespace
}  // namespace mcring::testing
