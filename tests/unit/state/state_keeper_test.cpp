#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using ::testing::StartsWith;
using Disk = MemoryFolder::Disk;
using journal::kJournalFile;

// Two servers, of which the first has `key_`.
class KeptState : public SimulatedPool {
 protected:
  KeptState() {
    restart();
    use({0, 1});
    key_ = key_on(0);
    store(0, key_, "old");
  }

  void change_while_out() {
    eject(0, 1min);
    pass(10ms);
    ASSERT_EQ(ask(set_command(key_, "new")), "STORED\r\n");
  }
  void restart_as_before(End how = End::kill) {
    restart(how);
    use({0, 1});
  }
  std::string get() { return ask("get " + key_ + "\r\n"); }

  std::string key_;
};

TEST_F(KeptState, AHealthyPoolWritesNothing) {
  pass(1s);
  const size_t writes = folder_.writes;
  for (const char* command : {"set k 0 0 1\r\nv\r\n", "get k\r\n", "delete k\r\n", "flush_all\r\n"})
    ask(command);
  pass(1h);
  EXPECT_EQ(folder_.writes, writes);
}

TEST_F(KeptState, NorDoHealthyReplicas) {
  settings_.copies = 3;
  use({0, 1, 2});
  pass(1h);
  const size_t writes = folder_.writes;
  for (int i = 0; i < 100; ++i) ASSERT_EQ(ask(set_command("k", "v")), "STORED\r\n");
  EXPECT_EQ(folder_.writes, writes);
}

TEST_F(KeptState, AnOutageIsSyncedOnceAndNotForEachKey) {
  change_while_out();
  pass(1s);
  const size_t syncs = folder_.syncs;
  for (int i = 0; i < 100; ++i) ask(set_command(std::to_string(i), "v"));
  pass(1s);
  ASSERT_GT(server(0).repair.status().pending, 20);
  EXPECT_EQ(folder_.syncs, syncs);
}

TEST_F(KeptState, AReplicaThatLagsIsRepairedAfterARestart) {
  settings_.copies = 3;
  settings_.timeout = 10s;
  use({0, 1, 2});
  key_ = key_on(0);
  ASSERT_EQ(ask(set_command(key_, "old")), "STORED\r\n");
  machines_[2].freeze(5s);
  ASSERT_EQ(ask(set_command(key_, "new")), "STORED\r\n");
  restart();
  use({0, 1, 2});
  EXPECT_EQ(server(2).repair.key_state(key_), Ledger::KeyState::pending_delete);
}

TEST_F(KeptState, AWriteInDoubtIsWaitedOutAfterARestart) {
  ASSERT_EQ(get(), hit_on(key_, "old"));
  machines_[0].stall_one(5s);
  ASSERT_THAT(ask(set_command(key_, "late")), StartsWith("SERVER_ERROR"));
  restart_as_before();
  pass(1s);
  ASSERT_EQ(ask(set_command(key_, "new")), "STORED\r\n");
  pass(5s);
  ASSERT_EQ(value_on(0, key_), "late");
  EXPECT_EQ(get(), "END\r\n");
  pass(10s);
  EXPECT_EQ(value_on(0, key_), std::nullopt);
}

TEST_F(KeptState, WhatIsStoredAfterARepairSurvivesARestart) {
  change_while_out();
  pass(2min);
  ASSERT_EQ(ask(set_command(key_, "newest")), "STORED\r\n");
  restart_as_before();
  pass(1min);
  EXPECT_EQ(get(), hit_on(key_, "newest"));
}

TEST_F(KeptState, AStandInIsTrustedOnlyForTheOutageInWhichItWasWritten) {
  change_while_out();
  machines_[1].refuse(2min);  // So its copy cannot be deleted.
  pass(90s);
  ASSERT_EQ(ask(set_command(key_, "newest")), "STORED\r\n");
  eject(0);
  pass(10ms);
  restart_as_before();
  pass(1min);
  EXPECT_EQ(get(), "END\r\n");
}

TEST_F(KeptState, TheJournalStaysSmallThroughAnyNumberOfOutages) {
  size_t largest = 0;
  for (int outage = 0; outage < 12; ++outage) {
    eject(0, 1s);
    for (int i = 0; i < 500; ++i)
      server(0).repair.must_delete(std::string(200, 'k') + std::to_string(i), world_.now());
    pass(2min);
    largest = std::max(largest, folder_.bytes_of(kJournalFile).size());
  }
  EXPECT_GT(largest, 800'000) << "the outages wrote too little to need a compaction";
  EXPECT_LT(largest, 1'200'000);
}

TEST_F(KeptState, OnAFullDiskAnOutageCountsAsAnOverflow) {
  folder_.disk = Disk::full;
  change_while_out();
  EXPECT_TRUE(process_.cannot_save_state);
  restart_as_before();
  EXPECT_EQ(server(0).state(), "overflowed");
  EXPECT_EQ(server(1).state(), "up");
}

TEST_F(KeptState, OnAReadOnlyDiskOnlyTheChangesThatARestartWouldForgetFail) {
  folder_.disk = Disk::read_only;
  eject(0);
  pass(10ms);
  EXPECT_EQ(ask(set_command(key_, "new")),
            "SERVER_ERROR a server is out, and state_dir cannot be written\r\n");
  EXPECT_EQ(ask(set_command(key_on(1), "v")), "STORED\r\n");

  folder_.disk = Disk::working;
  pass(1s);
  EXPECT_FALSE(process_.cannot_save_state);
  EXPECT_EQ(ask(set_command(key_, "newer")), "STORED\r\n");
  restart_as_before();
  EXPECT_EQ(get(), hit_on(key_, "newer"));
}

TEST_F(KeptState, AJournalThatBreaksIsKeptWhileTheSummaryLacksItsOutage) {
  folder_.takes_new_files = false;
  change_while_out();
  folder_.disk = Disk::full;
  server(0).repair.must_delete("another", world_.now());
  pass(1s);
  EXPECT_THAT(ask(set_command(key_, "newer")), StartsWith("SERVER_ERROR"));
  restart_as_before();
  EXPECT_EQ(server(0).state(), "ejected");
}

TEST_F(KeptState, SoIsOneThatCannotBeWrittenAfreshAtAStart) {
  folder_.takes_new_files = false;
  change_while_out();
  restart_as_before(End::stop);
  restart_as_before(End::stop);
  EXPECT_EQ(server(0).state(), "ejected");
  EXPECT_EQ(get(), hit_on(key_, "new"));
}

TEST_F(KeptState, AWindowStaysOpenUntilItsEditHasBeenSaved) {
  folder_.disk = Disk::read_only;
  settings_.handover_window = 0s;
  use({1});
  pass(1h);
  ASSERT_EQ(ask(set_command(key_, "new")), "STORED\r\n");
  EXPECT_EQ(value_on(0, key_), std::nullopt);
  folder_.disk = Disk::working;
  pass(11s);
  EXPECT_TRUE(pool().snapshot().previous_rings.empty());
}

TEST_F(KeptState, AWindowKeepsItsTimeThroughARestart) {
  use({1});
  pass(6min);
  restart();
  use({1});
  pass(3min);
  EXPECT_EQ(get(), hit_on(key_, "old"));
  pass(2min);
  EXPECT_TRUE(pool().snapshot().previous_rings.empty());
}

TEST_F(KeptState, AFileThatIsRemovedWhileTheProxyRunsIsWrittenAgain) {
  change_while_out();
  folder_.remove(kJournalFile);
  folder_.remove(journal::kSummaryFile);
  pass(3s);
  EXPECT_TRUE(folder_.has(journal::kSummaryFile));
  restart_as_before();
  EXPECT_EQ(server(0).state(), "ejected");
  EXPECT_EQ(get(), hit_on(key_, "new"));
}

TEST_F(KeptState, ALossOfPowerIsAnOverflowOnlyWithoutACleanStop) {
  change_while_out();
  restart(End::stop);
  folder_.lose_power();
  use({0, 1});
  EXPECT_EQ(get(), hit_on(key_, "new"));
  restart();
  folder_.lose_power(SIZE_MAX / 2);
  use({0, 1});
  EXPECT_EQ(server(0).state(), "overflowed");
  EXPECT_EQ(server(1).state(), "up");
}

}  // namespace
}  // namespace mcring::testing
