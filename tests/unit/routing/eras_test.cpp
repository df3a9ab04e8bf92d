#include "routing/eras.h"

#include <gtest/gtest.h>

namespace mcring::routing {
namespace {

// Two ring labels. The host behind the one that owns the key can be replaced.
class Eras : public ::testing::Test {
 protected:
  Eras() {
    pool_.placement.dialect = placement::find_dialect("libketama");
    pool_.servers = {{{"first", 1}, 1, "a"}, {{"other", 1}, 1, "b"}};
    pool_.eject_after = 1;
    replan();
    while (plan().placement->owner(key_) != 0) key_ += 'k';
  }

  const PoolPlan& plan() const { return *fleet_[0]; }
  void replan() {
    const Transition transition = planner_.plan({.pools = {pool_}}, fleet_, now_);
    fleet_ = transition.steps.back();
    for (const auto& [open, closed] : transition.closings) end_lodgings(*open, *closed);
  }
  void replace_owner(const std::string& host) {
    now_ += 1min;
    pool_.servers[0].address.host = host;
    replan();
  }
  std::shared_ptr<Server> eject_owner() {
    plan().servers[0]->on_failure(Failure::timeout, now_, now_);
    return plan().servers[0];
  }
  void sweep() {
    windows_ = Windows::swept;
    replan();
    windows_ = Windows::expire;
  }

  Time now_;
  Windows windows_ = Windows::expire;
  Planner planner_{1, [](Server&) {}, [this](const PoolState&) { return windows_; }, /*ring_memory=*/0};
  config::Pool pool_{.name = "main"};
  Fleet fleet_;
  std::string key_ = "k";
};

TEST_F(Eras, AStandInsCopyGoesWithItsWindowEvenIfItStandsInForAnotherFormerOwner) {
  const std::shared_ptr<Server> stand_in = plan().servers[1];
  eject_owner()->lodge(key_, stand_in, now_);
  replace_owner("second");
  const Time first_closes = now_ + pool_.handover_window;
  eject_owner();
  replace_owner("third");
  ASSERT_EQ(stand_in->standing(key_), Ledger::Standing::clean);

  now_ = first_closes;
  replan();
  ASSERT_EQ(plan().eras.size(), 1);
  EXPECT_EQ(stand_in->standing(key_), Ledger::Standing::repairable);
}

TEST_F(Eras, ManyEditsCostAKeyOnlyTheOwnersThatItHasHad) {
  planner_.ring_memory = Planner().ring_memory;
  pool_.handover_window = 24h;
  for (uint16_t port = 2; port < 10; ++port) pool_.servers.push_back({{"other", port}});
  for (uint32_t weight = 100; weight < 200; ++weight) {
    for (placement::Member& server : pool_.servers) server.weight = 100;
    pool_.servers[0].weight = weight;
    replan();
  }
  size_t places = 0;
  for (int key = 0; key < 1000; ++key) places += plan().places_of(std::to_string(key)).size();
  EXPECT_EQ(plan().eras.size(), 100);
  EXPECT_LT(places, 2200) << "the first ring had two servers, so nearly every key has had two owners";
}

TEST_F(Eras, AServerThatWasPassedOverIsInvalidatedThroughAnyNumberOfEdits) {
  const std::shared_ptr<Server> left_behind = eject_owner();
  left_behind->set_unswept(true);
  pool_.handover_window = 1h;
  replace_owner("second");
  sweep();
  for (size_t i = 0; i < 2 * kRingsAlwaysKept; ++i) replace_owner("host" + std::to_string(i));
  sweep();

  const Places places = plan().places_of(key_);
  ASSERT_EQ(places.size(), 2);
  EXPECT_EQ(plan().known[places[1].target.owner], left_behind);
  EXPECT_EQ(plan().removed().size(), 1);
  EXPECT_TRUE(plan().lapsed.empty());

  now_ += 1h;
  replan();
  EXPECT_TRUE(plan().eras.empty());
  EXPECT_EQ(plan().lapsed, std::set<std::string>{"first:1"});
}

}  // namespace
}  // namespace mcring::routing
