#include "topology/fleet_stats.h"

#include <gtest/gtest.h>

namespace mcring {
namespace {

class FleetStatsTest : public ::testing::Test {
 protected:
  // One text for each server, of which an empty one has not answered.
  std::vector<FleetStats::Reply> replies(const std::vector<std::string>& texts) {
    texts_ = texts;
    std::vector<FleetStats::Reply> all;
    all.reserve(texts_.size());
    for (const std::string& text : texts_)
      all.push_back({std::to_string(all.size()), server_, text, requests_});
    return all;
  }
  protocol::Stats sum(const std::vector<std::string>& texts) {
    return fleet_.sum(fleet_.begin(), "", replies(texts));
  }
  std::string gets(const std::vector<std::string>& texts) { return std::string(sum(texts).get("cmd_get")); }
  static std::string said(int gets, int uptime = 100) {
    return "STAT uptime " + std::to_string(uptime) + "\r\nSTAT cmd_get " + std::to_string(gets) + "\r\n";
  }

  FleetStats fleet_;
  std::shared_ptr<int> server_ = std::make_shared<int>();
  std::vector<std::string> texts_;
  uint64_t requests_ = 0;
};

TEST_F(FleetStatsTest, ACounterNeitherFallsNorLeapsThroughAnOutageOrARemoval) {
  EXPECT_EQ(gets({said(10), said(1000)}), "1010");
  EXPECT_EQ(gets({said(12), ""}), "1012");
  EXPECT_EQ(gets({said(12), said(1001)}), "1013");
  EXPECT_EQ(gets({said(13)}), "1014");
}

TEST_F(FleetStatsTest, ARestartedServerCountsFromNothing) {
  EXPECT_EQ(gets({said(10)}), "10");
  EXPECT_EQ(gets({said(3)}), "13");
  EXPECT_EQ(gets({said(50, 1)}), "63") << "only its uptime shows this restart";
}

TEST_F(FleetStatsTest, ALatecomerDoesNotBringItsPast) {
  requests_ = 500;
  EXPECT_EQ(gets({said(10), ""}), "10");
  requests_ = 505;
  EXPECT_EQ(gets({said(10), said(1'000'000)}), "15");
  EXPECT_EQ(gets({said(10), said(1'000'100)}), "115");
}

TEST_F(FleetStatsTest, AnOvertakenReplyIsNoRestart) {
  const FleetStats::Round slow = fleet_.begin();
  EXPECT_EQ(gets({said(11)}), "11");
  EXPECT_EQ(fleet_.sum(slow, "", replies({said(10)})).get("cmd_get"), "11");
  EXPECT_EQ(gets({said(12)}), "12");
}

TEST_F(FleetStatsTest, LevelsFollowTheServersThatAnswerAndNoNameGoes) {
  const std::string text =
      "STAT curr_items 7\r\nSTAT pointer_size 64\r\nSTAT libevent 2.1\r\nSTAT rusage_user 0.600000\r\n";
  EXPECT_EQ(sum({text, text}).get("curr_items"), "14");
  EXPECT_EQ(sum({text, ""}).get("curr_items"), "7");
  EXPECT_EQ(sum({"", ""}).text(),
            "STAT curr_items 0\r\nSTAT pointer_size 64\r\nSTAT libevent 2.1\r\nSTAT rusage_user "
            "1.200000\r\nEND\r\n");
}

TEST_F(FleetStatsTest, AResetHoldsAlsoForAServerThatMissesIt) {
  EXPECT_EQ(gets({said(10), said(1000)}), "1010");
  fleet_.reset(replies({"RESET\r\n", ""}));
  EXPECT_EQ(gets({said(20), said(1001)}), "21");
}

}  // namespace
}  // namespace mcring
