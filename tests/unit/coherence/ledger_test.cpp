#include "coherence/ledger.h"

#include <gmock/gmock.h>

namespace mcring {
namespace {

class LedgerTest : public ::testing::Test {
 protected:
  LedgerTest() { ledger_.set_limit(16'000, 2); }

  std::atomic<size_t> bytes_ = 0;
  Ledger ledger_{bytes_};
};

TEST_F(LedgerTest, ADeleteAcknowledgesOnlyTheEntryThatItWasSentFor) {
  ledger_.add("k", Ledger::kNoOrphan);
  const Ledger::PendingDelete first = ledger_.pending("", 9).at(0);
  ledger_.add("k", Ledger::kNoOrphan);
  ledger_.acknowledge(first);
  EXPECT_EQ(ledger_.key_state("k"), Ledger::KeyState::pending_delete);
  ledger_.acknowledge(ledger_.pending("", 9).at(0));
  EXPECT_EQ(ledger_.key_state("k"), Ledger::KeyState::clean);
  EXPECT_EQ(bytes_, 0);
}

TEST_F(LedgerTest, AKeyWaitsForEveryConnectionThatCarriesAWriteOfIt) {
  const Ledger::OrphanId first = ledger_.add_orphan();
  const Ledger::OrphanId second = ledger_.add_orphan();
  ledger_.add("k", first);
  ledger_.add("k", second);
  ledger_.add("k", Ledger::kNoOrphan);
  ledger_.add("other", Ledger::kNoOrphan);
  ledger_.remove_orphan(second);
  EXPECT_EQ(ledger_.key_state("k"), Ledger::KeyState::in_doubt);
  EXPECT_THAT(ledger_.pending("", 9),
              ::testing::ElementsAre(::testing::Field(&Ledger::PendingDelete::key, "other")));
  ledger_.remove_orphan(first);
  EXPECT_EQ(ledger_.pending("", 9).size(), 2);
}

TEST_F(LedgerTest, OneFullLedgerLeavesRoomForItsNeighbour) {
  for (int key = 0; ledger_.add(std::to_string(key), Ledger::kNoOrphan);) ++key;
  Ledger neighbour(bytes_);
  neighbour.set_limit(16'000, 2);
  for (int key = 0; neighbour.add(std::to_string(key), Ledger::kNoOrphan);) ++key;
  EXPECT_GT(neighbour.size(), 5);
  EXPECT_GT(ledger_.size(), 100);
  EXPECT_LE(bytes_, 16'000);
}

TEST_F(LedgerTest, AKeyThatIsOnlyHeldBackIsDeletedIfAFlushComesMeanwhile) {
  const Ledger::OrphanId before = ledger_.add_orphan();
  ledger_.mark_in_doubt("before", before);
  ledger_.on_flush();
  const Ledger::OrphanId after = ledger_.add_orphan();
  ledger_.mark_in_doubt("after", after);
  ledger_.remove_orphan(before);
  ledger_.remove_orphan(after);
  EXPECT_EQ(ledger_.key_state("before"), Ledger::KeyState::pending_delete);
  EXPECT_EQ(ledger_.key_state("after"), Ledger::KeyState::clean);
}

}  // namespace
}  // namespace mcring
