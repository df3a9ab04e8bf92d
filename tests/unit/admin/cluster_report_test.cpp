#include "admin/cluster_report.h"

#include <boost/json/parse.hpp>
#include <regex>

#include "admin/endpoints.h"
#include "support/cluster_status.h"
#include "support/process.h"
#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

class ClusterReport : public SimulatedPool {
 protected:
  using Contact = cluster::Status::Contact;

  ClusterReport() { use({0, 1}); }

  admin::Page page(std::string_view target, bool is_clustered = true) {
    admin::StatusSnapshot snapshot{process_, now_, false, rings_.pools_of(rollout_->topology())};
    if (is_clustered) snapshot.cluster = status_;
    return admin::page_for(target, snapshot, false);
  }
  boost::json::value report() { return boost::json::parse(page("/status.json").body).at("cluster"); }
  std::string text() { return admin::cluster_text(report()); }
  // The samples whose names begin with mcring_cluster_ and then `prefix`, without the first part.
  std::vector<std::string> samples(const std::string& prefix = "") {
    return groups_in(page("/metrics").body, "\nmcring_cluster_(" + prefix + ".*)");
  }
  static std::vector<std::string> groups_in(const std::string& all, const std::string& pattern) {
    const std::regex regex(pattern);
    return {std::sregex_token_iterator(all.begin(), all.end(), regex, 1), {}};
  }

  const Time now_ = Time() + 1h;
  cluster::Status status_ = leader_in_a_step(now_);
  admin::RingStatsCache rings_;
};

TEST_F(ClusterReport, AProxyWithoutOneSaysNothingOfIt) {
  for (const char* target : {"/status.json", "/metrics", "/readyz"})
    EXPECT_THAT(page(target, false).body, ::testing::Not(::testing::HasSubstr("cluster")));
  EXPECT_THAT(page("/metrics").body, ::testing::StartsWith(page("/metrics", false).body));
}

TEST_F(ClusterReport, TheJsonHasEveryField) {
  EXPECT_EQ(report(), boost::json::parse(R"({
      "name": "shop", "member": "web1:10", "contact": "member", "trouble": null, "serving": true,
      "leading": true, "leader": "web1:10", "view": 41,
      "step": {"description": "pool main: watching the new owners", "seconds": 12.0,
               "waiting_for": ["web2:20", "web3:30"]},
      "differs": [], "members": 3, "members_differing": 1,
      "roll": [{"name": "web2:20", "alive": true, "differs": ["main", "sessions"]},
               {"name": "web3:30", "alive": false, "differs": []},
               {"name": "web1:10", "alive": true, "differs": []}],
      "lapses": 2, "expulsions": 1})"));
}

TEST_F(ClusterReport, TheTextSaysWhoHoldsUpAStep) {
  EXPECT_EQ(text(),
            "cluster shop: view 41, 3 members, led by web1:10\n"
            "  this proxy, web1:10, is the leader\n"
            "  its lease has lapsed 2 times\n"
            "  it has expelled 1 stuck member\n"
            "  step under way for 12 s: pool main: watching the new owners\n"
            "  waiting for web2:20, web3:30\n"
            "  member web2:20; its file differs for main, sessions\n"
            "  member web3:30; its lease has ended\n"
            "  member web1:10; leads\n");
}

TEST_F(ClusterReport, TheTextSaysWhyAProxyIsNoMember) {
  status_ = {.name = "shop",
             .member = "web1:10",
             .contact = Contact::lost,
             .trouble = "etcd does not answer",
             .differs = {"main"}};
  EXPECT_EQ(text(),
            "cluster shop: view 0, 0 members, no leader\n"
            "  this proxy, web1:10, is out of contact and serves nothing: etcd does not answer\n"
            "  its file asks for another ring for main\n"
            "  no change is under way\n");
}

TEST_F(ClusterReport, TheTextCountsTheMembersThatTheRollLeavesOut) {
  status_.roll.members = 500;
  status_.roll.members_differing = 71;
  EXPECT_THAT(text(), ::testing::EndsWith("  and 497 more, 70 with a file that differs\n"));
}

TEST_F(ClusterReport, AStepsAgeIsNeverNegativeOrLeftOver) {
  status_.step_began = now_ + 1ms;
  EXPECT_EQ(admin::step_seconds(status_, now_), 0);
  status_.step_began.reset();
  EXPECT_EQ(admin::step_seconds(status_, now_), 0);
  status_.step_began = now_ - 5s;
  status_.step.clear();
  EXPECT_EQ(admin::step_seconds(status_, now_), 0);
}

TEST_F(ClusterReport, TheMetricsHaveEveryFigure) {
  const std::vector<std::string> expected{R"(info{name="shop",member="web1:10",leader="web1:10"} 1)",
                                          R"(contact{state="joining"} 0)",
                                          R"(contact{state="member"} 1)",
                                          R"(contact{state="lost"} 0)",
                                          R"(contact{state="unreadable"} 0)",
                                          "serving 1",
                                          "leading 1",
                                          "has_leader 1",
                                          "members 3",
                                          "members_differing 1",
                                          "pools_differing 0",
                                          "lapses_total 2",
                                          "expulsions_total 1",
                                          "view 41",
                                          "step_running 1",
                                          "step_seconds 12",
                                          "members_awaited 2",
                                          R"(awaited_info{member="web2:20"} 1)",
                                          R"(awaited_info{member="web3:30"} 1)"};
  EXPECT_THAT(samples("(?!server_)"), ::testing::ElementsAreArray(expected));
  EXPECT_THAT(samples("server_"),
              ::testing::AllOf(::testing::SizeIs(4), ::testing::Each(::testing::EndsWith("} 0"))));
}

TEST_F(ClusterReport, OnlyTheLeaderNamesMembersInLabelsAndOnlySoMany) {
  for (int i = 0; i < 200; ++i) status_.roll.waiting_for.push_back(fmt::format("host:{}", i));
  EXPECT_EQ(samples("awaited_info").size(), cluster::Roll::kMostNamed);
  status_.is_leader = false;
  EXPECT_THAT(samples("awaited_info"), ::testing::IsEmpty());
}

TEST_F(ClusterReport, AMemberIsReadyWhileItServes) {
  status_.contact = Contact::lost;
  status_.trouble = "etcd does not answer";
  EXPECT_EQ(page("/readyz").status, 200);
  status_.is_serving = false;
  EXPECT_EQ(page("/readyz").status, 503);
  EXPECT_EQ(page("/readyz").body, "not serving in cluster shop (lost): etcd does not answer\n");
  EXPECT_EQ(page("/healthz").status, 200);
}

TEST_F(ClusterReport, NamesFromEtcdStayText) {
  status_ = with_every_name("a\"} 1\n\x1b[2J\xff{}");
  for (const std::string& output : {text(), page("/readyz").body, page("/metrics").body}) {
    EXPECT_EQ(output.find_first_of("\x1b\xff"), std::string::npos);
    EXPECT_THAT(output, ::testing::HasSubstr("x1b[2J"));
  }
  EXPECT_EQ(std::ranges::count(text(), '\n'), 6);
  EXPECT_THAT(samples("awaited_info"),
              ::testing::ElementsAre(R"(awaited_info{member="a\"} 1\\x0a\\x1b[2J\\xff{}"} 1)"));
  const Finished check = testing::run({"promtool", "check", "metrics"}, page("/metrics").body);
  EXPECT_EQ(check.status, 0) << check.errors;
}

TEST_F(ClusterReport, TheManualHasEveryMetricAndNothingUsesAnother) {
  const std::vector<std::string> names = groups_in(page("/metrics").body, R"(# TYPE (mcring_cluster_\w+))");
  const auto used_in = [](const std::string& file) {
    return groups_in(read_file(MCRING_SOURCE "/" + file), R"((mcring_cluster_\w+))");
  };
  EXPECT_THAT(used_in("docs/monitoring.md"), ::testing::IsSupersetOf(names));
  for (const char* file :
       {"docs/monitoring.md", "packaging/monitoring/alerts.yaml", "packaging/monitoring/dashboard.json"})
    EXPECT_THAT(used_in(file), ::testing::Each(::testing::AnyOfArray(names))) << file;
}

}  // namespace
}  // namespace mcring::testing
