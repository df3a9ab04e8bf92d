#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

// "k" has left machine 0, changed after the window closed, and is about to return.
class ReturningKey : public SimulatedPool {
 protected:
  ReturningKey() {
    use({0});
    store(0, "k", "old");
    use({1});
    pass(11min);
    EXPECT_EQ(ask("delete k\r\n"), "NOT_FOUND\r\n");
  }
  void bring_back() {
    use({0});
    pass(11min);
    ASSERT_EQ(value_on(0, "k"), "old");
  }
};

TEST_F(ReturningKey, NoCommandMeetsTheOldCopy) {
  const std::pair<std::string, std::string> cases[] = {
      {"get k\r\n", "END\r\n"},
      {"gets k\r\n", "END\r\n"},
      {"gat 9 k\r\n", "END\r\n"},
      {"mg k v Oa\r\n", "EN Oa\r\n"},
      {"me k\r\n", "EN\r\n"},
      {"touch k 9\r\n", "NOT_FOUND\r\n"},
      {"delete k\r\n", "NOT_FOUND\r\n"},
      {"append k 0 0 1\r\nv\r\n", "NOT_STORED\r\n"},
      {"add k 0 0 1\r\nv\r\nget k\r\n", "STORED\r\n" + hit_on("k", "v")}};
  for (const auto& [command, reply] : cases) {
    bring_back();
    const uint64_t met = count(PoolStat::old_copies);
    EXPECT_EQ(ask(command), reply) << command;
    EXPECT_EQ(count(PoolStat::old_copies), met + 1) << command;
    use({1});
    pass(11min);
    store(0, "k", "old");
  }
}

TEST_F(ReturningKey, WhatIsStoredSinceIsServedAsEver) {
  bring_back();
  EXPECT_EQ(ask(set_command("k", "new") + "get k k\r\nmg k v\r\n"),
            "STORED\r\nVALUE k 0 3\r\nnew\r\nVALUE k 0 3\r\nnew\r\nEND\r\nVA 3\r\nnew\r\n");
  EXPECT_THAT(ask("gets k\r\n"), ::testing::ContainsRegex("^VALUE k 0 3 [0-9]+\r\nnew"));
  EXPECT_TRUE(server(0).leftovers.has_fences());
}

TEST_F(ReturningKey, IsHandedOverPastTheOldCopy) {
  ask(set_command("k", "new"));
  use({0});
  EXPECT_EQ(ask("get k\r\n"), hit_on("k", "new"));
  EXPECT_EQ(value_on(0, "k"), "new");
}

TEST_F(ReturningKey, ARestartOfTheServerLiftsTheFenceBeforeANewItemCanPassForOld) {
  bring_back();
  ask("get k\r\n");
  machines_[0].crash(0s);
  pass(10ms);
  store(0, "k", "lock");  // Its CAS value is below the fence.
  EXPECT_EQ(ask("add k 0 0 1\r\nv\r\n"), "NOT_STORED\r\n");
  pass(1s);
  EXPECT_TRUE(pool().snapshot().gains.empty());
}

TEST_F(ReturningKey, AFlushLiftsTheFence) {
  bring_back();
  ask("flush_all\r\n");
  EXPECT_FALSE(server(0).leftovers.has_fences());
}

TEST_F(ReturningKey, ARebalanceDeletesTheOldCopiesAndLiftsTheFence) {
  bring_back();
  ask(set_command("fresh", "v"));
  rollout_->rebalancer_of(pool().snapshot()).start(false);
  pass(5s);
  EXPECT_EQ(value_on(0, "k"), std::nullopt);
  EXPECT_EQ(value_on(0, "fresh"), "v");
  EXPECT_TRUE(pool().snapshot().gains.empty());
}

}  // namespace
}  // namespace mcring::testing
