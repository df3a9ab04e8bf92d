#include "pool/replicas.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using ReplicasTest = SimulatedPool;

TEST_F(ReplicasTest, OneCopyDecidesAndTheOthersGetTheResult) {
  settings_.copies = settings_.write_acks = 3;
  use({0, 1, 2});
  store(1, "k", "v");
  EXPECT_EQ(ask("append k 0 0 1\r\nw\r\n"), "STORED\r\n");
  for (size_t machine = 0; machine < 3; ++machine) EXPECT_EQ(value_on(machine, "k"), "vw");
}

TEST_F(ReplicasTest, AWriteNeedsItsAcknowledgementsAndACopyThatMissesItIsDeleted) {
  settings_.copies = settings_.write_acks = 2;
  use({0, 1});
  machines_[1].refuse(1h);
  EXPECT_EQ(ask("set k 0 0 1\r\nv\r\n"), "SERVER_ERROR too few replicas answered\r\n");
  EXPECT_EQ(server(1).repair.key_state("k"), Ledger::KeyState::pending_delete);
}

TEST_F(ReplicasTest, AReadThatShowsACasValueAlwaysGoesToTheFirstCopy) {
  settings_.copies = 2;
  settings_.read_from = config::ReadFrom::least_loaded;
  use({0, 1});
  const std::string key = key_on(1);
  std::map<protocol::Command, std::set<uint32_t>> chosen;
  for (int i = 0; i < 50; ++i) {
    for (const protocol::Command command : {protocol::Command::get, protocol::Command::gets})
      chosen[command].insert(choose_copy(pool(), {.command = command, .key = key}).value().owner);
  }
  EXPECT_THAT(chosen[protocol::Command::get], ::testing::ElementsAre(0, 1));
  EXPECT_THAT(chosen[protocol::Command::gets], ::testing::ElementsAre(1));
}

}  // namespace
}  // namespace mcring::testing
