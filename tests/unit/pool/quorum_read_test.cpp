#include "pool/quorum_read.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using QuorumRead = SimulatedPool;

TEST_F(QuorumRead, ADisagreementIsAMissAndTheMajoritysValueSpreads) {
  settings_.copies = settings_.read_acks = 3;
  use({0, 1, 2});
  store(0, "k", "a");
  store(1, "k", "b");
  store(2, "k", "b");
  EXPECT_EQ(ask("get k\r\n"), "END\r\n");
  EXPECT_EQ(count(PoolStat::disagreements), 1);
  EXPECT_EQ(ask("get k\r\n"), "VALUE k 0 1\r\nb\r\nEND\r\n");
}

TEST_F(QuorumRead, WithoutAMajorityTheKeyIsDeleted) {
  settings_.copies = settings_.read_acks = 2;
  use({0, 1});
  store(0, "k", "a");
  store(1, "k", "b");
  EXPECT_EQ(ask("get k\r\n"), "END\r\n");
  EXPECT_FALSE(value_on(0, "k") || value_on(1, "k"));
}

}  // namespace
}  // namespace mcring::testing
