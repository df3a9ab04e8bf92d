#include "admin/diagnosis.h"

#include "support/cluster_status.h"
#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

class Diagnosis : public SimulatedPool {
 protected:
  Diagnosis() {
    settings_.listen.push_back({{"127.0.0.1", 11311}});
    use({0, 1, 2, 3});
  }

  // The state, and then each problem.
  std::string found(bool stuck = false) {
    const Topology topology = rollout_->topology();
    const boost::json::object health =
        admin::health_json({process_, now_, false, admin::RingStatsCache().pools_of(topology), cluster_,
                            topology, vitals_, certificates_},
                           stuck);
    std::string text(health.at("state").as_string());
    for (const boost::json::value& finding : health.at("findings").as_array())
      text.append("; ").append(std::string_view(finding.at("problem").as_string()));
    return text;
  }
  void fail(Failure cause, uint64_t count) {
    vitals_.traffic["main"].failures[static_cast<size_t>(cause)] = count;
  }

  const Time now_ = Time() + 1h;
  std::optional<cluster::Status> cluster_;
  Vitals vitals_;
  std::vector<security::Expiry> certificates_;
};

TEST_F(Diagnosis, WhatFailsClientsComesFirst) {
  EXPECT_EQ(found(), "healthy");
  process_.last_reload_failed = true;
  EXPECT_EQ(found(), "degraded; the last reload failed");
  EXPECT_EQ(found(true), "failing; a worker is stuck; the last reload failed");
  for (size_t machine = 0; machine < 4; ++machine) eject(machine);
  EXPECT_THAT(found(), ::testing::MatchesRegex("failing; pool main has no server up; the last reload failed; "
                                               "[^,]+, [^,]+, [^,]+ and 1 more of pool main have failed"));
}

TEST_F(Diagnosis, FailuresCountFromOnePercentAndAreCriticalFromHalf) {
  vitals_.traffic["main"].requests = 1000;
  fail(Failure::closed, 9);
  EXPECT_EQ(found(), "healthy");
  fail(Failure::timeout, 11);
  EXPECT_EQ(
      found(),
      "degraded; 2% of the requests to pool main failed in the last 10 s, mostly with \"server timed out\"");
  fail(Failure::none, 2000);
  EXPECT_THAT(found(), ::testing::StartsWith("failing; 100% of the requests"));
}

TEST_F(Diagnosis, AFewFailuresOnAQuietProxyAreOnlyAWarning) {
  fail(Failure::refused, 3);
  EXPECT_THAT(found(), ::testing::StartsWith("degraded; 100% of the requests"));
}

TEST_F(Diagnosis, TheProcessHasTroublesOfItsOwn) {
  process_.cannot_save_state = true;
  process_.file_has_changed = true;
  vitals_.traffic["main"].refused_clients = 1;
  EXPECT_EQ(found(),
            "degraded; state_dir cannot be written; the file on disk is not the one being served; "
            "pool main is refusing new clients");
}

TEST_F(Diagnosis, ACertificateIsAWarningNearItsEndAndCriticalAfterIt) {
  process_.unix_time = [] { return 1000; };
  certificates_ = {{"main", "tls.cert", 1000 + 15 * 86400}};
  EXPECT_EQ(found(), "healthy");
  certificates_ = {{"main", "tls.cert", 1000 + 2 * 86400}, {"", "cluster.tls.cert", 1000}};
  EXPECT_EQ(found(), "failing; cluster.tls.cert has expired; tls.cert of pool main expires in 48 h");
}

TEST_F(Diagnosis, AStepIsAProblemOnlyWhenMembersHoldItUpForLong) {
  cluster_ = leader_in_a_step(now_);
  EXPECT_EQ(found(), "healthy");
  cluster_->step_began = now_ - 3min;
  EXPECT_EQ(found(), "degraded; the cluster has waited 180 s for web2:20, web3:30");
  cluster_->roll = {};
  cluster_->differs = {"main"};
  EXPECT_EQ(found(),
            "degraded; the cluster has no leader; the file differs from the cluster's ring for main");
}

TEST_F(Diagnosis, LostContactIsCriticalOnlyIfTheProxyStopsServing) {
  cluster_ = {.contact = cluster::Status::Contact::lost, .is_serving = true};
  EXPECT_EQ(found(), "degraded; this proxy is no member of its cluster");
  cluster_->is_serving = false;
  EXPECT_EQ(found(), "failing; this proxy is no member of its cluster, so it serves nothing");
}

}  // namespace
}  // namespace mcring::testing
