#include "routes/pool_route.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using PoolRouteTest = SimulatedPool;

Lane lane_of(Route& route, const protocol::Request& request) {
  RoutedCall call;
  call.request = request;
  route.choose_lane(call);
  return call.lane;
}

TEST_F(PoolRouteTest, AChangeOfAMovedKeyHasNoLaneButAReadTriesTheOwner) {
  use({0});
  EXPECT_TRUE(lane_of(*route(), protocol::deletion_of("k")).is_only);
  use({1});
  EXPECT_EQ(lane_of(*route(), protocol::deletion_of("k")).server, nullptr);
  EXPECT_EQ(lane_of(*route(), {.key = "k"}).server, &server(1));
}

TEST_F(PoolRouteTest, AStandInIsAnotherLaneThanTheSameServerAsAnOwner) {
  use({0, 1});
  const std::string moved = key_on(0);
  const std::string own = key_on(1);
  eject(0);
  EXPECT_EQ(lane_of(*route(), {.key = moved}).server, &server(1));
  EXPECT_FALSE(lane_of(*route(), {.key = moved}).is_shared_with(lane_of(*route(), {.key = own})));
}

TEST_F(PoolRouteTest, AReadIsResentOnceAfterACloseAndThenMisses) {
  use({0});
  RoutedCall call;
  call.request = {.repeatable = true, .key = "k"};
  route()->choose_lane(call);
  call.failure = Failure::closed;
  EXPECT_EQ(route()->on_answer(call), Route::Next::resend);
  EXPECT_EQ(route()->on_answer(call), Route::Next::reply);
  EXPECT_TRUE(is_miss(call.code) && call.has_failed);
}

TEST_F(PoolRouteTest, GivingUpOnAChangeDoesNotTouchThePoolOfItsLastAttempt) {
  use({0});
  RoutedCall call;
  call.request = {.command = protocol::Command::gat, .effect = protocol::Effect::modify, .key = "k"};
  route()->choose_lane(call);
  settings_.name = "another";
  use({1});
  pass(1s);
  pool().state().versions.watch();
  route()->give_up(call, Failure::no_room);
  EXPECT_EQ(pool().state().versions.version("k"), 1);
}

TEST_F(PoolRouteTest, AChangeThatIsUnderWayWhenItsKeyMovesHoldsTheKeysLock) {
  use({0});
  RoutedCall call;
  call.request = protocol::deletion_of("k");
  route()->choose_lane(call);
  use({1});
  route()->adopt(call);
  EXPECT_TRUE(pool().locks().is_locked("k"));
  route()->on_answer(call);
  EXPECT_FALSE(pool().locks().is_locked("k"));
}

}  // namespace
}  // namespace mcring::testing
