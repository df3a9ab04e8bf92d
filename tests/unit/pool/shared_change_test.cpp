#include "pool/markers.h"
#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

// `lead_time` makes a pool shared without a cluster. The test plays the other proxies.
class SharedChangeTest : public SimulatedPool {
 protected:
  SharedChangeTest() { settings_.lead_time = 10ms; }

  void hand_k_over() {
    use({0});
    store(0, "k", "v");
    use({1});
    pass(2s);
    ASSERT_EQ(pool().snapshot().stage, Stage::settled);
  }

  void leave_marker(size_t machine, const std::string& key) {
    std::string command = fmt::format("ms {} 0 F{}\r\n\r\n", key, protocol::kMarkerFlags);
    ASSERT_EQ(machines_[machine].server().serve(command), "HD\r\n");
  }

  // Runs `event` as soon as the machine has a marker for "k".
  void once_marked(size_t machine, const std::function<void()>& event) {
    world_.after(10us, [=, this] { value_on(machine, "k") == "" ? event() : once_marked(machine, event); });
  }
};

TEST_F(SharedChangeTest, WhileWatchingAKeyStaysWhereItIs) {
  use({0});
  store(0, "k", "v");
  use({1});
  ASSERT_EQ(pool().snapshot().stage, Stage::watching);
  EXPECT_EQ(ask("append k 0 0 1\r\nw\r\nget k\r\n"), "STORED\r\n" + hit_on("k", "vw"));
  EXPECT_EQ(value_on(0, "k"), "vw");
  EXPECT_EQ(value_on(1, "k"), std::nullopt);
}

TEST_F(SharedChangeTest, AServerThatJoinsIsRefilled) {
  hand_k_over();
  EXPECT_TRUE(server(1).is_refilling(world_.now()));
}

TEST_F(SharedChangeTest, ARebalanceDoesNotKeepTheWindowOpenForThisProxyAlone) {
  hand_k_over();
  const Planner planner{.threads = 2,
                        .window_policy_of = [](const PoolState&) { return WindowPolicy::stay; }};
  const Transition late = planner.plan({.pools = {settings_}}, rollout_->topology(), world_.now() + 1h);
  EXPECT_FALSE(late.steps.back()[0]->previous_rings.at(0).readable);
}

TEST_F(SharedChangeTest, AllGiveUpAServerThatHasLeftDnsOnceOneMemberHas) {
  use({0, 1});
  server(0).is_unlisted = true;
  for (const size_t machine : {0, 1}) server(machine).follow(AgreedServer{.is_suspect = true}, world_.now());
  EXPECT_TRUE(server(0).is_ejected());
  EXPECT_FALSE(server(1).is_ejected());
}

TEST_F(SharedChangeTest, AChangeMovesTheItemAndLeavesNoMarkerOrLock) {
  hand_k_over();
  EXPECT_EQ(ask("append k 0 0 1\r\nw\r\n"), "STORED\r\n");
  pass(100ms);
  EXPECT_THAT(machines_[0].server().keys(), ::testing::IsEmpty());
  EXPECT_THAT(machines_[1].server().keys(), ::testing::ElementsAre("k"));
  EXPECT_EQ(value_on(1, "k"), "vw");
}

TEST_F(SharedChangeTest, NoCommandSeesTheMarkerOfAProxyThatDied) {
  hand_k_over();
  machines_[0].server().remove("k");
  leave_marker(1, "k");
  EXPECT_EQ(ask("get k\r\ngets k\r\nmg k v\r\nmg k\r\nme k\r\n"), "END\r\nEND\r\nEN\r\nEN\r\nEN\r\n");
  EXPECT_EQ(ask("add k 0 0 1\r\nw\r\nmg k v\r\nmg k v f\r\n"), "STORED\r\nVA 1\r\nw\r\nVA 1 f0\r\nw\r\n");
}

TEST_F(SharedChangeTest, ACopyIsNotStoredOnceAChangeHasClearedItsPlace) {
  hand_k_over();
  once_marked(1, [this] { machines_[1].server().remove("k"); });
  ask("get k\r\n");
  EXPECT_EQ(value_on(1, "k"), std::nullopt);
  EXPECT_EQ(count(PoolStat::handovers), 0);
}

TEST_F(SharedChangeTest, AReplicaThatWasFilledBehindTheChangesBackIsReplaced) {
  settings_.copies = 2;
  use({0, 1});
  const size_t second = 1 - pool().snapshot().placement->owner("k");
  once_marked(second, [=, this] { store(second, "k", "old"); });
  EXPECT_EQ(ask("set k 0 0 3\r\nnew\r\n"), "STORED\r\n");
  EXPECT_NE(value_on(second, "k"), "old");
  pass(100ms);
  EXPECT_EQ(value_on(second, "k"), "new");
  EXPECT_EQ(count(PoolStat::read_repairs), 1);
}

}  // namespace
}  // namespace mcring::testing
