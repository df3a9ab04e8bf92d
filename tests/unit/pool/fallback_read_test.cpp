#include "pool/fallback_read.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using FallbackRead = SimulatedPool;

TEST_F(FallbackRead, FindsAnItemOnItsFormerOwnerAndCopiesIt) {
  move_k();
  EXPECT_EQ(ask("get k\r\n"), "VALUE k 0 1\r\nv\r\nEND\r\n");
  EXPECT_EQ(value_on(1, "k"), "v");
}

TEST_F(FallbackRead, ADeadFormerOwnerDoesNotTurnAMissIntoAnError) {
  settings_.read_errors = config::ReadErrors::error;
  move_k();
  machines_[0].refuse(1h);
  EXPECT_EQ(ask("get k\r\n"), "END\r\n");
}

}  // namespace
}  // namespace mcring::testing
