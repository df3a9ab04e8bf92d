// Servers and members of a cluster that fail, stop and come back.
#include "integration/cluster_fixture.h"

namespace mcring::testing {
namespace {

class ClusterOutage : public ProxyFleet {
 protected:
  // Only the last member has a client, so the others learn of the failure from the cluster.
  void freeze_first_until_ejected() {
    use_pool_keys({kHasty, kQuickProbes});
    servers_[0].freeze();
    Wire client = members_.back().connect();
    wait_until("a member misses it", [&] {
      client.get(unchanged_);
      return client.stats("proxy").at("server:" + first().text() + ":state") != "up";
    });
    wait_for_first("ejected");
    use_pool_keys({kPatient, kQuickProbes});
    wait_for_all("the others are in",
                 [](auto& member) { return member.proxy().stat("servers_ejected") == 1; });
  }

  void expect_rolling_restart_to_lose_nothing() {
    start_cluster();
    write_old_values();
    freeze_first_until_ejected();
    write_from_all("new");
    for (FleetProxy& member : members_) {
      EXPECT_GT(member.proxy().stat(first(), "ledger_keys"), 0);
      restart(member);
      wait_for_calm();
      expect_all_hit("new");
    }
    servers_[0].thaw();
    wait_for_first("up");
    expect_repair_without_flush();
  }

  void kill_member_during_outage() {
    members_[2].lease = kShortLease;
    start_cluster();
    write_old_values();
    order("eject");
    write_from_all("new");
    restart(members_[2], SIGKILL);
    wait_for_first("overflowed");
    EXPECT_THAT(leader().proxy().log(), HasSubstr("has gone without leaving"));
    expect_all_hit("new");
  }

  void expect_to_go_on_without(FleetProxy& frozen) {
    frozen.lease = kShortLease;
    start_cluster();
    write_old_values();
    Wire waiting = frozen.connect();
    waiting.and_nothing_more();
    frozen.proxy().process().freeze();
    frozen.is_away = true;
    scale_to(4);
    order("eject");
    write_from_all("new");

    // These are in its socket when it wakes, and by its last view they go to the server that is out.
    std::string reads = "get";
    for (size_t i = 0; i < kKeys; ++i) reads += " " + key(i);
    waiting.sends(reads + "\r\n");
    frozen.proxy().process().signal(SIGCONT);
    frozen.is_away = false;
    EXPECT_EQ(occurrences(waiting.read_through("END\r\n"), "old"), 0);
    wait_for_ring(first_servers(4));
    expect_all_hit("new");
    EXPECT_GE(metric(frozen.admin, "mcring_cluster_lapses_total"), 1);
  }
};

TEST_F(ClusterOutage, AllEjectAServerShareItsStandInsAndRepairIt) {
  start_cluster();
  write_old_values();
  freeze_first_until_ejected();
  for (FleetProxy& member : members_)
    EXPECT_THAT(member.proxy().log(), HasSubstr("most members cannot reach it"));
  expect_everywhere({{"", on_first_}, {"old", kKeys - on_first_}});
  write_from_all("new");
  expect_all_hit("new");
  for (FleetProxy& member : members_) EXPECT_GT(member.proxy().stat("failovers"), 0);
  servers_[0].thaw();
  wait_for_first("up");
  expect_repair_without_flush();
}

TEST_F(ClusterOutage, StandInsDoNotServeWhatAnEarlierOutageLeft) {
  start_cluster();
  write_old_values();
  order("eject");
  write_from_all("old");
  order("restore");
  write_from_all("new");
  order("eject");
  expect_nothing_stale();
}

TEST_F(ClusterOutage, EjectAndRestoreOnAnyMemberActForAllAndFailNoWrite) {
  start_cluster();
  const auto step = [](Wire& client, size_t i) { EXPECT_EQ(client.set(key(i % kKeys), "v"), "STORED"); };
  // With their CAS values, so that any write shows.
  const auto items_on_first = [this] {
    std::string reads = "gets";
    for (size_t i = 0; i < kKeys; ++i) reads += " " + key(i);
    return servers_[0].connect().sends(reads + "\r\n").read_through("END\r\n");
  };
  under_load(step, [&] {
    for (int round = 0; round < 2; ++round) {
      wait_for_steps(300);
      EXPECT_THAT(follower().command({"eject", first().text()}).output, HasSubstr("is out on every member"));
      const std::string items = items_on_first();
      wait_for_first("ejected");
      wait_for_steps(300);
      EXPECT_EQ(items_on_first(), items);
      order("restore");
      const uint64_t sets = servers_[0].stat("cmd_set");
      wait_until("it is written to", [&] { return servers_[0].stat("cmd_set") > sets + 20; });
    }
  });
  EXPECT_EQ(total("failed_writes"), 0);
}

TEST_F(ClusterOutage, AFlushReachesAServerThatWasOut) {
  start_cluster();
  write_old_values();
  order("eject");
  EXPECT_THAT(follower().connect().ask("flush_all"), HasSubstr("did not reach every server"));
  expect_everywhere({{"", kKeys}});
  order("restore");
  EXPECT_GE(servers_[0].stat("cmd_flush"), 1);
  expect_everywhere({{"", kKeys}});
}

TEST_F(ClusterOutage, ARollingRestartLosesNothing) { expect_rolling_restart_to_lose_nothing(); }

TEST_F(ClusterOutage, ARollingRestartWithStateDirLosesNothing) {
  for (FleetProxy& member : members_) member.has_state_dir = true;
  expect_rolling_restart_to_lose_nothing();
}

TEST_F(ClusterOutage, AMemberThatDropsThePoolLeavesItsLedgerBehind) {
  start_cluster();
  write_old_values();
  order("eject");
  write_from_all("new");
  std::string renamed = yaml(members_[2]);
  renamed.replace(renamed.find("main:"), 4, "other");
  renamed.replace(renamed.find(members_[2].listen.text()), members_[2].listen.text().size(),
                  free_address().text());
  members_[2].proxy().reload(renamed);
  members_[2].proxy().wait_for_log("deletes in etcd");
  members_[2].stop(SIGTERM);
  order("restore");
  expect_repair_without_flush();
}

TEST_F(ClusterOutage, StoppingEveryMemberAtOnceLosesNothing) {
  start_cluster();
  write_old_values();
  order("eject");
  write_from_all("new");
  for (FleetProxy& member : members_) member.stop(SIGTERM);
  start_cluster();
  expect_all_hit("new");
  order("restore");
  expect_repair_without_flush();
}

TEST_F(ClusterOutage, AMemberThatIsKilledCostsTheServerAFlush) {
  kill_member_during_outage();
  order("restore");
  EXPECT_EQ(servers_[0].stat("cmd_flush"), 1);
  expect_nothing_stale();
}

TEST_F(ClusterOutage, WithStayOutThatServerWaitsUntilItIsFlushed) {
  pool_keys_.emplace_back("repair: {on_overflow: stay_out}");
  kill_member_during_outage();
  const uint64_t looks = servers_[0].stat("total_connections");
  const Process restoring(follower().command_line({"restore", first().text()}));
  // Each look of this test's counts too, so it takes the rest away.
  uint64_t own = 0;
  wait_until("the leader has looked at it many times",
             [&] { return servers_[0].stat("total_connections") >= looks + ++own + 10; });
  wait_for_first("overflowed");
  EXPECT_EQ(servers_[0].stat("cmd_flush"), 0);
  expect_all_hit("new");

  EXPECT_EQ(servers_[0].connect().ask("flush_all"), "OK");
  wait_for_first("up");
  expect_nothing_stale();
}

TEST_F(ClusterOutage, AFrozenMemberIsLeftBehindAndServesNothingStale) {
  expect_to_go_on_without(members_[2]);
}
TEST_F(ClusterOutage, AFrozenLeaderIsReplacedAndServesNothingStale) { expect_to_go_on_without(members_[0]); }

}  // namespace
}  // namespace mcring::testing
