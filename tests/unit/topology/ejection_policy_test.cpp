#include "topology/ejection_policy.h"

#include <gmock/gmock.h>

#include "coherence/cas_fence.h"
#include "coherence/ledger.h"

namespace mcring {
namespace {

const Time kStart = Time() + 1h;

TEST(EjectionPolicy, EjectsOnlyOnFailuresInARow) {
  EjectionPolicy health;
  EXPECT_FALSE(health.on_failure(kStart, kStart));
  EXPECT_FALSE(health.on_failure(kStart, kStart));
  health.on_success();
  EXPECT_FALSE(health.on_failure(kStart, kStart));
  EXPECT_FALSE(health.on_failure(kStart, kStart));
  EXPECT_TRUE(health.on_failure(kStart, kStart));
  health.eject(kStart);
  EXPECT_FALSE(health.on_failure(kStart, kStart));
}

TEST(EjectionPolicy, OneStallCountsOnceHoweverManyConnectionsItFails) {
  EjectionPolicy health;
  for (const Duration offset : {0ms, 10ms, 20ms, 30ms})
    EXPECT_FALSE(health.on_failure(kStart + offset, kStart + offset + 500ms));
  EXPECT_FALSE(health.on_failure(kStart + 500ms, kStart + 1000ms));
  EXPECT_TRUE(health.on_failure(kStart + 1000ms, kStart + 1500ms));
}

TEST(EjectionPolicy, AFlappingServerStaysOutLongerEachTimeUntilItProvesStable) {
  EjectionPolicy health;
  Time now = kStart;
  for (const Duration expected : {1s, 2s, 4s, 8s, 16s, 32s, 32s}) {
    health.eject(now);
    EXPECT_EQ(health.first_probe() - now, expected);
    health.restore(now += expected);
    now += 29s;
  }
  health.eject(now += 1s);
  EXPECT_EQ(health.first_probe() - now, 1s);
}

class LedgerTest : public ::testing::Test {
 protected:
  LedgerTest() { ledger_.set_limit(16'000, 2); }

  std::atomic<size_t> bytes_ = 0;
  Ledger ledger_{bytes_};
};

TEST_F(LedgerTest, ADeleteSettlesOnlyTheDebtThatItWasSentFor) {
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

TEST(CasFence, OutlivesAConnectionButNotARestart) {
  CasFence fence;
  fence.approach(1, kStart);
  fence.set(100, kStart);
  for (const auto& [noted, expected] : {std::pair{150, 100}, {7, 7}}) {
    fence.recheck();
    EXPECT_EQ(fence.approach(1, kStart).step, CasFence::Step::note);
    fence.set(noted, kStart);
    EXPECT_EQ(fence.approach(1, kStart).cas, expected);
    fence.leave();
  }
  fence.recheck();
  fence.approach(2, kStart);
  fence.set(200, kStart);
  EXPECT_EQ(fence.approach(2, kStart).cas, 200) << "a later outage needs a later fence";
}

TEST(CasFence, IsNotedOnceForAnOutageAndAgainForALaterOne) {
  CasFence fence;
  EXPECT_EQ(fence.approach(5, kStart).step, CasFence::Step::note);
  EXPECT_EQ(fence.approach(5, kStart).step, CasFence::Step::wait);
  fence.set(100, kStart);
  EXPECT_EQ(fence.approach(4, kStart).cas, 100);

  EXPECT_EQ(fence.approach(6, kStart).step, CasFence::Step::wait) << "a call is still inside";
  EXPECT_EQ(fence.approach(5, kStart).step, CasFence::Step::wait) << "and no more may join it";
  fence.leave();
  EXPECT_EQ(fence.approach(6, kStart).step, CasFence::Step::note);
}

TEST(CasFence, AValueNotedBeforeARestartIsNotUsed) {
  CasFence fence;
  fence.approach(1, kStart);
  fence.invalidate();
  fence.set(100, kStart);
  EXPECT_EQ(fence.approach(1, kStart).step, CasFence::Step::note);
  fence.set(0, kStart);
  EXPECT_EQ(fence.approach(1, kStart + 99ms).step, CasFence::Step::fail);
  EXPECT_EQ(fence.approach(1, kStart + 100ms).step, CasFence::Step::note);
}

}  // namespace
}  // namespace mcring
