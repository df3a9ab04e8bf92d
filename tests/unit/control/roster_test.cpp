#include "control/roster.h"

#include <gmock/gmock.h>

namespace mcring {
namespace {

using ::testing::ElementsAre;

class Rosters : public ::testing::Test {
 protected:
  // Each name is listed at the address of the same name, except that "?" in front leaves it unresolved.
  std::vector<std::string> take(const std::vector<std::string>& names, Duration later = 5s) {
    std::vector<Roster::Listed> listed;
    for (const std::string& name : names) {
      listed.push_back({{{name.substr(name.size() - 1), 1}}});
      if (name[0] != '?') listed.back().at = {"ip-" + name, 1};
    }
    now_ += later;
    roster_.take(
        listed, {}, [this](const auto&) { return is_answering_ ? now_ : Time(); }, now_);
    config::Pool pool;
    roster_.fill_in(pool);
    std::vector<std::string> seen;
    for (const placement::Member& server : pool.servers)
      seen.push_back(pool.sighting_of(server).at.host +
                     (pool.sighting_of(server).is_listed ? "" : " unlisted"));
    return seen;
  }

  Roster roster_;
  Time now_ = Time() + 1h;
  bool is_answering_ = false;
};

TEST_F(Rosters, AServerThatLeavesAndStopsKeepsItsPlaceForTheGrace) {
  take({"b", "a"});
  EXPECT_THAT(take({"b"}), ElementsAre("ip-a unlisted", "ip-b"));
  EXPECT_THAT(take({"b"}, 299s), ElementsAre("ip-a unlisted", "ip-b"));
  EXPECT_THAT(take({"b"}, 1s), ElementsAre("ip-b"));
}

TEST_F(Rosters, TheGraceBeginsAgainEachTime) {
  take({"a", "b"});
  take({"b"});
  EXPECT_THAT(take({"a", "b"}, 4min), ElementsAre("ip-a", "ip-b"));
  take({"b"});
  EXPECT_THAT(take({"b"}, 4min), ElementsAre("ip-a unlisted", "ip-b"));
}

TEST_F(Rosters, AServerThatGoesOnAnsweringIsRemovedAfterTwoIntervals) {
  is_answering_ = true;
  take({"a", "b"});
  take({"b"});
  EXPECT_THAT(take({"b"}), ElementsAre("ip-a unlisted", "ip-b"));
  EXPECT_THAT(take({"b"}), ElementsAre("ip-b"));
}

TEST_F(Rosters, ATargetTakesThePlaceOfAServerFromTheFileWithItsLabel) {
  roster_ = Roster({.servers = {{{"10.0.0.1", 1}, 1, "a:1"}}});
  EXPECT_THAT(take({"a"}), ElementsAre("ip-a"));
}

TEST_F(Rosters, MembershipDoesNotDependOnATargetsOwnLookUp) {
  EXPECT_THAT(take({"a", "?b"}), ElementsAre("ip-a", "b"));
  EXPECT_THAT(take({"?a", "b"}), ElementsAre("ip-a", "ip-b"));
}

}  // namespace
}  // namespace mcring
