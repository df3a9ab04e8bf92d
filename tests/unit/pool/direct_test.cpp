#include "pool/direct.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using Direct = SimulatedPool;

TEST_F(Direct, AKeyInDoubtMissesAndRefusesWhatDependsOnItsItem) {
  use({0});
  store(0, "k", "old");
  server(0).repair.must_delete("k", world_.now(), server(0).repair.add_orphan());
  EXPECT_EQ(ask("get k\r\nadd k 0 0 1\r\nv\r\n"),
            "END\r\nSERVER_ERROR an earlier write of this key is in doubt\r\n");
  EXPECT_EQ(ask("set k 0 0 1\r\nv\r\n"), "STORED\r\n");
}

TEST_F(Direct, AWriteWaitsForTheRepairThatWouldDeleteIt) {
  use({0});
  server(0).repair.must_delete("k", world_.now());
  EXPECT_EQ(ask("set k 0 0 1\r\nv\r\n"), "STORED\r\n");
  pass(1s);
  EXPECT_EQ(value_on(0, "k"), "v");
}

}  // namespace
}  // namespace mcring::testing
