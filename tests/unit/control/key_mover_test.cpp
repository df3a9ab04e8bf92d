#include "control/key_mover.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using KeyMover = SimulatedPool;

TEST_F(KeyMover, MovesAKeyFromAFormerOwnerButNeverOverANewerItem) {
  move_k();
  store(0, "both", "old");
  store(1, "both", "new");
  Moved total;
  for (const char* key : {"k", "both"}) run(move_key(pool(), server(0), key, false, total));
  EXPECT_EQ(total.keys, 1);
  EXPECT_EQ(value_on(1, "k"), "v");
  EXPECT_EQ(value_on(1, "both"), "new");
  EXPECT_THAT(machines_[0].server().keys(), ::testing::IsEmpty());
}

TEST_F(KeyMover, DeletesALeftoverWithoutCopyingIt) {
  use({0, 1});
  const std::string key = key_on(1);
  store(0, key, "old");
  Moved total;
  run(move_key(pool(), server(0), key, false, total));
  EXPECT_EQ(total.leftovers, 1);
  EXPECT_FALSE(value_on(0, key) || value_on(1, key));
}

}  // namespace
}  // namespace mcring::testing
