#include "routing/health.h"

#include <gmock/gmock.h>

#include "routing/fence.h"
#include "routing/ledger.h"

namespace mcring::routing {
namespace {

const Time kStart = Time() + 1h;

TEST(Health, EjectsOnlyOnFailuresInARow) {
  Health health;
  EXPECT_FALSE(health.on_failure(kStart, kStart));
  EXPECT_FALSE(health.on_failure(kStart, kStart));
  health.on_success();
  EXPECT_FALSE(health.on_failure(kStart, kStart));
  EXPECT_FALSE(health.on_failure(kStart, kStart));
  EXPECT_TRUE(health.on_failure(kStart, kStart));
  health.eject(kStart);
  EXPECT_FALSE(health.on_failure(kStart, kStart));
}

TEST(Health, OneStallCountsOnceHoweverManyConnectionsItFails) {
  Health health;
  for (const Duration offset : {0ms, 10ms, 20ms, 30ms})
    EXPECT_FALSE(health.on_failure(kStart + offset, kStart + offset + 500ms));
  EXPECT_FALSE(health.on_failure(kStart + 500ms, kStart + 1000ms));
  EXPECT_TRUE(health.on_failure(kStart + 1000ms, kStart + 1500ms));
}

TEST(Health, AFlappingServerStaysOutLongerEachTimeUntilItProvesStable) {
  Health health;
  Time now = kStart;
  for (const Duration expected : {1s, 2s, 4s, 8s, 16s, 32s, 32s}) {
    health.eject(now);
    EXPECT_EQ(health.first_probe() - now, expected);
    health.put_back(now += expected);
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
  ledger_.add("k", Ledger::kNoDrain);
  const Ledger::Debt first = ledger_.due("", 9).at(0);
  ledger_.add("k", Ledger::kNoDrain);
  ledger_.settle(first);
  EXPECT_EQ(ledger_.standing("k"), Ledger::Standing::repairable);
  ledger_.settle(ledger_.due("", 9).at(0));
  EXPECT_EQ(ledger_.standing("k"), Ledger::Standing::clean);
  EXPECT_EQ(bytes_, 0);
}

TEST_F(LedgerTest, AKeyWaitsForEveryConnectionThatCarriesAWriteOfIt) {
  const Ledger::Drain first = ledger_.begin_drain();
  const Ledger::Drain second = ledger_.begin_drain();
  ledger_.add("k", first);
  ledger_.add("k", second);
  ledger_.add("k", Ledger::kNoDrain);
  ledger_.add("other", Ledger::kNoDrain);
  ledger_.end_drain(second);
  EXPECT_EQ(ledger_.standing("k"), Ledger::Standing::draining);
  EXPECT_THAT(ledger_.due("", 9), ::testing::ElementsAre(::testing::Field(&Ledger::Debt::key, "other")));
  ledger_.end_drain(first);
  EXPECT_EQ(ledger_.due("", 9).size(), 2);
}

TEST_F(LedgerTest, OneFullLedgerLeavesRoomForItsNeighbour) {
  for (int key = 0; ledger_.add(std::to_string(key), Ledger::kNoDrain);) ++key;
  Ledger neighbour(bytes_);
  neighbour.set_limit(16'000, 2);
  for (int key = 0; neighbour.add(std::to_string(key), Ledger::kNoDrain);) ++key;
  EXPECT_GT(neighbour.size(), 5);
  EXPECT_GT(ledger_.size(), 100);
  EXPECT_LE(bytes_, 16'000);
}

TEST_F(LedgerTest, AKeyThatIsOnlyHeldBackIsDeletedIfAFlushComesMeanwhile) {
  const Ledger::Drain before = ledger_.begin_drain();
  ledger_.hold_back("before", before);
  ledger_.on_flush();
  const Ledger::Drain after = ledger_.begin_drain();
  ledger_.hold_back("after", after);
  ledger_.end_drain(before);
  ledger_.end_drain(after);
  EXPECT_EQ(ledger_.standing("before"), Ledger::Standing::repairable);
  EXPECT_EQ(ledger_.standing("after"), Ledger::Standing::clean);
}

TEST(Fence, OutlivesAConnectionButNotARestart) {
  Fence fence;
  fence.approach(1, kStart);
  fence.set(100, kStart);
  for (const auto& [noted, expected] : {std::pair{150, 100}, {7, 7}}) {
    fence.recheck();
    EXPECT_EQ(fence.approach(1, kStart).step, Fence::Step::note);
    fence.set(noted, kStart);
    EXPECT_EQ(fence.approach(1, kStart).cas, expected);
    fence.leave();
  }
  fence.recheck();
  fence.approach(2, kStart);
  fence.set(200, kStart);
  EXPECT_EQ(fence.approach(2, kStart).cas, 200) << "a later outage needs a later fence";
}

TEST(Fence, IsNotedOnceForAnOutageAndAgainForALaterOne) {
  Fence fence;
  EXPECT_EQ(fence.approach(5, kStart).step, Fence::Step::note);
  EXPECT_EQ(fence.approach(5, kStart).step, Fence::Step::wait);
  fence.set(100, kStart);
  EXPECT_EQ(fence.approach(4, kStart).cas, 100);

  EXPECT_EQ(fence.approach(6, kStart).step, Fence::Step::wait) << "a call is still inside";
  EXPECT_EQ(fence.approach(5, kStart).step, Fence::Step::wait) << "and no more may join it";
  fence.leave();
  EXPECT_EQ(fence.approach(6, kStart).step, Fence::Step::note);
}

TEST(Fence, AValueNotedBeforeARestartIsNotUsed) {
  Fence fence;
  fence.approach(1, kStart);
  fence.invalidate();
  fence.set(100, kStart);
  EXPECT_EQ(fence.approach(1, kStart).step, Fence::Step::note);
  fence.set(0, kStart);
  EXPECT_EQ(fence.approach(1, kStart + 99ms).step, Fence::Step::fail);
  EXPECT_EQ(fence.approach(1, kStart + 100ms).step, Fence::Step::note);
}

}  // namespace
}  // namespace mcring::routing
