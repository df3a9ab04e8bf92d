#include "pool/item_ops.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using ItemOps = SimulatedPool;

TEST_F(ItemOps, ReadRepairFillsEmptyCopiesAndReplacesNone) {
  settings_.copies = 3;
  use({0, 1, 2});
  const std::string key = key_on(0);
  store(0, key, "first");
  store(1, key, "other");
  Locations locations = pool().snapshot().locations_of(key);
  EXPECT_EQ(result_of(read_repair(pool(), key, locations)).bytes, 5);
  EXPECT_EQ(value_on(1, key), "other");
  EXPECT_EQ(value_on(2, key), "first");
  EXPECT_TRUE(std::ranges::all_of(locations, has_item));
}

TEST_F(ItemOps, NothingIsCopiedDuringAFlush) {
  move_k();
  const FlushGate::Flush flush(pool().state().flush_gate);
  Locations locations = pool().snapshot().locations_of("k");
  EXPECT_EQ(result_of(read_repair(pool(), "k", locations)).bytes, std::nullopt);
  EXPECT_EQ(value_on(1, "k"), std::nullopt);
}

TEST_F(ItemOps, ADeleteThatCannotBeDeliveredGoesInTheLedger) {
  move_k();
  eject(0);
  EXPECT_FALSE(result_of(remove_from(pool(), "k", pool().snapshot().locations_of("k"))));
  EXPECT_EQ(server(0).repair.key_state("k"), Ledger::KeyState::pending_delete);
}

}  // namespace
}  // namespace mcring::testing
