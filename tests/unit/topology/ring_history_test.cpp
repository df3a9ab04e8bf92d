#include "topology/ring_history.h"

#include <gtest/gtest.h>

#include "topology/planner.h"

namespace mcring {
namespace {

// Two ring labels. The host behind the one that owns the key can be replaced.
class RingHistory : public ::testing::Test {
 protected:
  RingHistory() {
    pool_.placement.dialect = placement::find_dialect("libketama");
    pool_.servers = {{{"first", 1}, 1, "a"}, {{"other", 1}, 1, "b"}};
    pool_.eject_after = 1;
    replan();
    while (snapshot().placement->owner(key_) != 0) key_ += 'k';
  }

  const PoolSnapshot& snapshot() const { return *topology_[0]; }
  void replan() {
    const Transition transition = planner_.plan({.pools = {pool_}}, topology_, now_);
    transition.configure_servers(now_);
    topology_ = transition.steps.back();
    transition.raise_fences();
    transition.conclude(now_);
  }
  void replace_owner(const std::string& host) {
    now_ += 1min;
    pool_.servers[0].address.host = host;
    replan();
  }
  std::shared_ptr<Server> eject_owner() {
    snapshot().servers[0]->on_failure(Failure::timeout, now_, now_);
    return snapshot().servers[0];
  }
  void sweep() {
    window_policy_ = WindowPolicy::scanned;
    replan();
    window_policy_ = WindowPolicy::expire;
  }

  Time now_;
  WindowPolicy window_policy_ = WindowPolicy::expire;
  Planner planner_{1, [](Server&) {}, [this](const PoolState&) { return window_policy_; }, /*ring_memory=*/0};
  config::Pool pool_{.name = "main"};
  Topology topology_;
  std::string key_ = "k";
};

TEST_F(RingHistory, AStandInsCopyGoesWithItsWindowEvenIfItStandsInForAnotherFormerOwner) {
  const std::shared_ptr<Server> stand_in = snapshot().servers[1];
  eject_owner()->repair.record_failover_copy(key_, {stand_in, &stand_in->repair}, now_);
  replace_owner("second");
  const Time first_closes = now_ + pool_.handover_window;
  eject_owner();
  replace_owner("third");
  ASSERT_EQ(stand_in->repair.key_state(key_), Ledger::KeyState::clean);

  now_ = first_closes;
  replan();
  ASSERT_EQ(snapshot().previous_rings.size(), 1);
  EXPECT_EQ(stand_in->repair.key_state(key_), Ledger::KeyState::pending_delete);
}

TEST_F(RingHistory, ManyEditsCostAKeyOnlyTheOwnersThatItHasHad) {
  planner_.ring_memory = Planner().ring_memory;
  pool_.handover_window = 24h;
  for (uint16_t port = 2; port < 10; ++port) pool_.servers.push_back({{"other", port}});
  for (uint32_t weight = 100; weight < 200; ++weight) {
    for (placement::Member& server : pool_.servers) server.weight = 100;
    pool_.servers[0].weight = weight;
    replan();
  }
  size_t locations = 0;
  for (int key = 0; key < 1000; ++key) locations += snapshot().locations_of(std::to_string(key)).size();
  EXPECT_EQ(snapshot().previous_rings.size(), 100);
  EXPECT_LT(locations, 2200) << "the first ring had two servers, so nearly every key has had two owners";
}

TEST_F(RingHistory, AServerThatWasSkippedIsInvalidatedThroughAnyNumberOfEdits) {
  const std::shared_ptr<Server> left_behind = eject_owner();
  left_behind->was_skipped = true;
  pool_.handover_window = 1h;
  replace_owner("second");
  sweep();
  for (size_t i = 0; i < 2 * kRingsAlwaysKept; ++i) replace_owner("host" + std::to_string(i));
  sweep();

  const Locations locations = snapshot().locations_of(key_);
  ASSERT_EQ(locations.size(), 2);
  EXPECT_EQ(snapshot().known[locations[1].target.owner], left_behind);
  EXPECT_EQ(snapshot().removed().size(), 1);
  EXPECT_TRUE(snapshot().departed.empty());

  now_ += 1h;
  replan();
  EXPECT_TRUE(snapshot().previous_rings.empty());
  ASSERT_EQ(snapshot().departed.size(), 1);
  EXPECT_TRUE(snapshot().departed.contains("first:1"));
}

}  // namespace
}  // namespace mcring
