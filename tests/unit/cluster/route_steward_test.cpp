#include "cluster/route_steward.h"

#include <gmock/gmock.h>

namespace mcring::cluster {
namespace {

// Pool `left` has just lost its prefix, and has kept its items.
class RouteStewardTest : public ::testing::Test {
 protected:
  RouteStewardTest() {
    add_pool();
    view_.routes.edits = 1;
    view_.routes.windows.push_back({.sources = {"left"}, .due = 10});
  }

  void add_pool() {
    view_.pools["left"].ring = ring_of(settings_);
    RouteSteward::fence_if_inherited(view_, "left");
  }
  bool is_window_closed_by(const config::Config& leaders_file, const std::vector<bool>& have_released) {
    Members members;
    for (size_t i = 0; i < have_released.size(); ++i) {
      Record record;
      record.pools["left"].is_released = have_released[i];
      members.set_record(std::to_string(i), record, 1, Time());
      members.set_lease(std::to_string(i), 1, Time());
    }
    RouteSteward().take_turn(view_, members, leaders_file, 10);
    return !view_.routes.windows[0].is_readable;
  }
  bool is_fenced() const { return !view_.pools.at("left").gains.empty(); }

  const config::Pool settings_{.name = "left", .servers = {{{"s", 1}}}};
  View view_;
};

TEST_F(RouteStewardTest, AWindowThatTheLeaderWillNotHandOverClosesWithAFence) {
  EXPECT_FALSE(is_window_closed_by({.pools = {settings_}}, {false, true, true}));
  EXPECT_TRUE(is_window_closed_by({}, {true, false, false}));
  EXPECT_TRUE(is_fenced());
}

TEST_F(RouteStewardTest, APoolThatIsForgottenComesBackFencedOnlyIfItWas) {
  RouteSteward::forget(view_, "left");
  add_pool();
  EXPECT_FALSE(is_fenced());
  ASSERT_TRUE(is_window_closed_by({}, {true}));
  RouteSteward::forget(view_, "left");
  add_pool();
  EXPECT_TRUE(is_fenced());
}

}  // namespace
}  // namespace mcring::cluster
