// A cluster whose etcd fails or holds something unexpected, and turning the cluster on and off.
#include <boost/json/parse.hpp>
#include <thread>

#include "integration/cluster_fixture.h"
#include "support/relay.h"

namespace mcring::testing {
namespace {

class ClusterEtcd : public ProxyFleet {
 protected:
  void wait_for_contact(const char* state) {
    for (const FleetProxy* member : present()) member->wait_for_contact(state);
  }
  void bring_etcd_back() {
    etcd_->start();
    etcd_->wait_until_ready();
    wait_for_calm();
  }
  size_t occurrences_in_logs(const std::string& text) {
    size_t count = 0;
    for (FleetProxy* member : present()) count += occurrences(member->proxy().log(), text);
    return count;
  }
  void wait_for_restored_view() {
    wait_until("a member restores the view", [this] { return occurrences_in_logs("had lost the view") > 0; });
    wait_for_calm();
  }

  // A member holds requests for half of the timeout before it refuses them.
  void expect_to_serve_nothing(const std::string& why) {
    const std::vector<std::string> keys = pool_keys_;
    use_pool_keys({kHasty});
    for (FleetProxy* member : present()) {
      wait_until("it is not ready", [&] { return http(member->admin, "GET /readyz").status == 503; });
      EXPECT_THAT(http(member->admin, "GET /readyz").body, HasSubstr(why));
      EXPECT_EQ(metric(member->admin, "mcring_cluster_serving"), 0);
      EXPECT_THAT(member->command({"status"}).output, HasSubstr("serves nothing"));
      EXPECT_THAT(member->proxy().log(), HasSubstr("serving nothing until"));
      EXPECT_THAT(member->connect().set(key(0), "refused"), StartsWith("SERVER_ERROR"));
    }
    expect_everywhere({{"", kKeys}});
    use_pool_keys(keys);
  }

  void restart_all_without_etcd() {
    for (FleetProxy& member : members_) member.stop(SIGTERM);
    etcd_->kill();
    for (FleetProxy& member : members_) launch(member);
    wait_for_contact("lost");
  }

  void expect_edit_under_load(const std::function<void()>& beforehand) {
    write_from_all("v");
    under_load(write_or_hit, [&] {
      wait_for_steps(100);
      beforehand();
      scale_to(members_[0].servers.size() + 1);
      wait_for_steps(kKeys);
    });
    expect_all_hit("v");
    EXPECT_GT(total("handovers"), 0);
  }

  void expect_to_outlast_etcd(const std::function<void()>& take_away,
                              const std::function<void()>& give_back) {
    use_short_leases();
    start_cluster();
    expect_edit_under_load([&] {
      take_away();
      std::this_thread::sleep_for(3 * kShortLease);
      wait_for_contact("lost");
      for (FleetProxy& member : members_) {
        EXPECT_EQ(http(member.admin, "GET /readyz").status, 200);
        EXPECT_THAT(member.proxy().log(), HasSubstr("serving by the last view"));
      }
      wait_for_steps(kKeys);
      give_back();
      wait_for_calm();
    });
    EXPECT_EQ(total("misses") + total("failed_writes"), 0);
  }
};

TEST_F(ClusterEtcd, StoppedForThreeLeasesItCostsNoRequestAndNoHit) {
  expect_to_outlast_etcd([this] { etcd_->kill(); }, [this] { bring_etcd_back(); });
}

TEST_F(ClusterEtcd, FrozenForThreeLeasesItCostsNoRequestAndNoHit) {
  expect_to_outlast_etcd([this] { etcd_->freeze(); }, [this] { etcd_->thaw(); });
}

TEST_F(ClusterEtcd, WithMissAMemberServesNothingOutOfContact) {
  cluster_keys_ = {"on_lost_contact: miss"};
  use_short_leases();
  start_cluster();
  write_from_all("v");
  etcd_->kill();
  wait_for_contact("lost");
  expect_to_serve_nothing("(lost)");
  bring_etcd_back();
  expect_all_hit("v");
}

TEST_F(ClusterEtcd, AProxyThatStartsWithoutItServesItsFile) {
  start_cluster();
  write_from_all("old");
  restart_all_without_etcd();
  for (FleetProxy& member : members_) {
    member.proxy().wait_for_log("serving by the rings of this proxy's file, as on_lost_contact says");
    EXPECT_EQ(http(member.admin, "GET /readyz").status, 200);
    EXPECT_THAT(member.command({"status"}).output, HasSubstr("is out of contact: "));
    EXPECT_THAT(serialize(member.status("/cluster/trouble")), HasSubstr(etcd_->address().text()));
  }
  expect_all_hit("old");
  write_from_all("new");
  bring_etcd_back();
  expect_all_hit("new");
}

TEST_F(ClusterEtcd, WithMissAProxyThatStartsWithoutItServesNothing) {
  cluster_keys_ = {"on_lost_contact: miss"};
  start_cluster();
  write_from_all("v");
  restart_all_without_etcd();
  expect_to_serve_nothing("(lost)");
  bring_etcd_back();
  expect_all_hit("v");
}

TEST_F(ClusterEtcd, WithStateDirAProxyThatStartsWithoutItServesTheSavedView) {
  for (FleetProxy& member : members_) member.has_state_dir = true;
  start_cluster();
  write_old_values();
  for (size_t i = 0; i < 2; ++i) edit(members_[i], first_servers(4));
  wait_for_ring(first_servers(4));
  order("eject");
  write_from_all("new");
  restart_all_without_etcd();
  for (FleetProxy& member : members_) {
    member.proxy().wait_for_log("serving by the last view");
    EXPECT_EQ(member.ring(), ring_of(first_servers(4)));
  }
  expect_all_hit("new");
  write_from_all("newer");
  bring_etcd_back();
  expect_all_hit("newer");
  order("restore");
  for (FleetProxy& member : members_) {
    EXPECT_THAT(read_versions(member.proxy(), kKeys), ::testing::Each(::testing::Key(AnyOf(""s, "newer"s))));
  }
}

TEST_F(ClusterEtcd, RestoredEmptyDuringAnOutageItLetsNothingStaleBack) {
  use_short_leases();
  start_cluster();
  write_old_values();
  order("eject");
  write_from_all("new");
  restart(members_[1]);  // Its ledger is now in etcd alone.
  wait_for_calm();
  etcd_->restart_empty();
  wait_for_restored_view();
  expect_all_hit("new");
  order("restore");
  expect_nothing_stale();
}

TEST_F(ClusterEtcd, RestoredEmptyDuringAWindowItCostsNoHit) {
  use_short_leases();
  start_cluster();
  write_from_all("v");
  scale_to(2);
  etcd_->restart_empty();
  under_load(write_or_hit, [this] {
    wait_for_restored_view();
    for (FleetProxy& member : members_) EXPECT_EQ(member.proxy().stat("former_servers"), 1);
    scale_to(4);
  });
  expect_all_hit("v");
  EXPECT_GT(total("handovers"), 0);
}

TEST_F(ClusterEtcd, MembersReplaceAViewFromAnEarlierSnapshot) {
  start_cluster();
  const std::string earlier = etcd_->get(kViewKey).value_or("");
  write_old_values();
  scale_to(4);
  etcd_->put(kViewKey, earlier);
  wait_until("the view is back", [&] { return etcd_->get(kViewKey) != earlier; });
  wait_for_ring(first_servers(4));
  expect_all_hit("old");
}

TEST_F(ClusterEtcd, AMemberThatServedAloneDeletesWhatItChangedWhereItNowLives) {
  Relay link(etcd_.emplace().address());
  FleetProxy& loner = members_[2];
  std::tie(loner.etcd, loner.lease) = std::pair(link.address(), kShortLease);
  start_cluster();
  write_old_values();
  link.black_hole();
  loner.wait_for_contact("lost");
  loner.is_away = true;
  wait_for_calm();
  order("eject");
  write_from_all("new");

  Wire client = loner.connect();
  for (size_t i = 0; i < kKeys; ++i) ASSERT_EQ(client.set(key(i), "alone"), "STORED");
  expect_everywhere({{"new", on_first_}, {"alone", kKeys - on_first_}});
  link.cut();
  link.release();
  loner.proxy().wait_for_log(fmt::format("deleting {} keys that were changed", on_first_));
  const Versions mended{{"", on_first_}, {"alone", kKeys - on_first_}};
  wait_until("they are deleted", [&] { return read_versions(members_[0].proxy(), kKeys) == mended; });
}

TEST_F(ClusterEtcd, ItsLeaderMayBeKilled) {
  etcd_.emplace(EtcdOptions{.nodes = 3});
  for (FleetProxy& member : members_) member.lease = 5s;
  start_cluster();
  expect_edit_under_load([this] { etcd_->kill(etcd_->leader()); });
}

TEST_F(ClusterEtcd, ItMayBeCompactedWhileMembersAreNotWatching) {
  start_cluster();
  expect_edit_under_load([this] { etcd_->compact(etcd_->revision()); });
  expect_edit_under_load([this] {
    for (FleetProxy& member : members_) member.proxy().process().freeze();
    etcd_->kill();
    etcd_->start();
    etcd_->wait_until_ready();
    etcd_->put("other", "1");
    etcd_->compact(etcd_->put("other", "2"));
    for (FleetProxy& member : members_) member.proxy().process().signal(SIGCONT);
  });
}

TEST_F(ClusterEtcd, ItIsReachedWithTlsAndALogin) {
  const Certificate authority;
  etcd_.emplace(EtcdOptions{.authority = &authority, .login_prefix = "/mcring/mcring/"});
  const std::string login = file_with("mcring:mistyped");
  cluster_keys_ = {fmt::format("tls: {{enabled: true, ca: {}}}", authority.file),
                   fmt::format("auth: {{file: {}}}", login)};
  launch(members_[0]);
  members_[0].proxy().wait_for_log("authentication failed");
  EXPECT_THAT(members_[0].proxy().log() + serialize(members_[0].status("")), Not(HasSubstr("mistyped")));

  write_file(login, EtcdServers::kLogin);
  reload(members_[0]);
  for (size_t i = 1; i < members_.size(); ++i) launch(members_[i]);
  wait_for_calm();
  expect_edit_under_load([] {});
}

TEST_F(ClusterEtcd, AViewOfANewerVersionIsNotGuessedAt) {
  use_short_leases();
  start_cluster();
  write_from_all("v");
  const std::string readable = etcd_->get(kViewKey).value();
  boost::json::value newer = boost::json::parse(readable);
  newer.at("version") = 2;
  etcd_->put(kViewKey, serialize(newer));
  wait_for_contact("unreadable");
  restart(members_[2]);
  wait_for_contact("unreadable");
  expect_to_serve_nothing("is in format version 2");
  EXPECT_EQ(etcd_->get(kViewKey), serialize(newer));

  etcd_->put(kViewKey, readable);
  wait_for_calm();
  expect_all_hit("v");
}

TEST_F(ClusterEtcd, MembersReplaceADamagedView) {
  use_short_leases();
  start_cluster();
  write_from_all("v");
  scale_to(2);
  under_load(write_or_hit, [this] {
    etcd_->put(kViewKey, etcd_->get(kViewKey).value().substr(0, 100));
    wait_for_restored_view();
  });
  expect_all_hit("v");
  EXPECT_EQ(total("former_servers"), members_.size());
}

TEST_F(ClusterEtcd, ADamagedViewThatNobodyRemembersHasToBeDeleted) {
  use_short_leases();
  start_cluster();
  write_from_all("v");
  for (FleetProxy& member : members_) member.stop(SIGTERM);
  etcd_->put(kViewKey, R"({"version": 1, "number": 7})");
  for (FleetProxy& member : members_) launch(member);
  wait_for_contact("unreadable");
  expect_to_serve_nothing("is damaged");
  etcd_->erase(kViewKey);
  wait_for_calm();
  expect_all_hit("v");
}

using ClusterSwitch = ProxyFleet;

TEST_F(ClusterSwitch, AReloadCannotTurnItOnOrOff) {
  members_[2].is_clustered = false;
  start_cluster();
  write_from_all("v");
  for (size_t i = 1; i < 3; ++i) {
    FleetProxy& member = members_[i];
    member.is_clustered = !member.is_clustered;
    const std::string news = member.proxy().reload(yaml(member));
    EXPECT_THAT(news, HasSubstr("a proxy joins or leaves a cluster only when it starts; restart it"));
    EXPECT_THAT(news, HasSubstr("reload failed"));
    member.is_clustered = !member.is_clustered;
  }
  wait_for_calm();
  expect_all_hit("v");
}

TEST_F(ClusterSwitch, ARollingRestartTurnsItOnAndOffAndKeepsAllHits) {
  for (FleetProxy& member : members_) member.is_clustered = false;
  members_[0].has_state_dir = members_[1].has_state_dir = true;
  start_cluster();
  const boost::json::value fingerprint = members_[0].status("/pools/main/fingerprint");
  size_t version = 0;
  write_from_all("0");
  for (const bool is_clustered : {true, false}) {
    for (FleetProxy& member : members_) {
      member.is_clustered = is_clustered;
      restart(member);
      wait_for_calm();
      EXPECT_EQ(member.status("").as_object().contains("cluster"), is_clustered);
      EXPECT_EQ(member.status("/pools/main/fingerprint"), fingerprint);
      expect_all_hit(std::to_string(version));
      write_from_all(std::to_string(++version));
    }
  }
  EXPECT_THAT(etcd_->get_all("/mcring/mcring/live/members/"), ::testing::IsEmpty());
}

}  // namespace
}  // namespace mcring::testing
