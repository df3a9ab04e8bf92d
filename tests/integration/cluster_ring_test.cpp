// Ring edits in a cluster of three proxies.
#include "integration/cluster_fixture.h"
#include "protocol/request.h"
#include "support/dns_server.h"
#include "support/frames.h"
#include "support/relay.h"

namespace mcring::testing {
namespace {

class ClusterRing : public ProxyFleet {
 protected:
  void edit_under_load(const std::function<void(Wire&, size_t)>& step) {
    under_load(step, [this] {
      for (const size_t count : {4, 5, 2, 4}) {
        wait_for_steps(300);
        scale_to(count);
      }
      wait_for_steps(300);
    });
    EXPECT_EQ(total("failed_writes"), 0);
  }

  void expect_edits_to_keep_hits() {
    start_cluster();
    write_from_all("v");
    edit_under_load(write_or_hit);
    expect_all_hit("v");
    EXPECT_EQ(total("misses"), 0);
    EXPECT_GT(total("handovers") + total("read_repairs"), kKeys / 10);
  }

  void expect_exact_counters() {
    constexpr size_t kCounters = 12;
    start_cluster();
    for (size_t i = 0; i < kCounters; ++i) members_[0].connect().set(key(i), "0");
    std::array<std::atomic<size_t>, kCounters> acknowledged{};
    edit_under_load([&](Wire& client, size_t i) {
      const size_t before = acknowledged[i % kCounters];
      const std::string reply = client.ask("incr " + key(i % kCounters) + " 1");
      ASSERT_THAT(reply, ::testing::MatchesRegex("[0-9]+"));
      EXPECT_GT(std::stoul(reply), before);
      ++acknowledged[i % kCounters];
    });
    for (FleetProxy& member : members_) {
      for (size_t i = 0; i < kCounters; ++i)
        EXPECT_EQ(member.connect().get(key(i)), std::to_string(acknowledged[i])) << key(i);
    }
    EXPECT_GT(total("handovers") + total("read_repairs"), 0);
  }

  // A client keeps a lock until a later step, so that locks are held while they move.
  void expect_exclusive_locks() {
    constexpr size_t kLocks = 12;
    start_cluster();
    std::array<std::atomic<const Wire*>, kLocks> holders{};
    std::atomic<size_t> refusals = 0;
    edit_under_load([&](Wire& client, size_t i) {
      const std::string name = key(i % kLocks);
      std::atomic<const Wire*>& holder = holders[i % kLocks];
      if (holder == &client) {
        holder = nullptr;
        EXPECT_EQ(client.ask("delete " + name), "DELETED") << name;
      } else if (const std::string reply = client.ask("add " + name + " 0 0 1\r\nx"); reply == "STORED") {
        EXPECT_EQ(holder.exchange(&client), nullptr) << name;
      } else {
        EXPECT_EQ(reply, "NOT_STORED");
        ++refusals;
      }
    });
    EXPECT_GT(refusals, 100);
    EXPECT_GT(total("handovers") + total("read_repairs"), 0);
  }

  // A rebalance ends only when markers must have expired, and their life follows from the timeout.
  void rebalance() {
    FleetProxy& member = follower();
    Process rebalancing(member.command_line({"rebalance"}));
    wait_until("the scan has ended", [&] {
      const boost::json::value progress = member.status("/pools/main/rebalance");
      return progress.at("sources") != 0 && progress.at("sources_done") == progress.at("sources");
    });
    use_pool_keys({"timeout: 250ms"});
    EXPECT_EQ(rebalancing.wait(), 0) << rebalancing.errors();
    use_pool_keys({kPatient, kQuickProbes});
    wait_for_calm();
  }

  void use_replicas() { pool_keys_.emplace_back("replicas: {copies: 2}"); }
};

TEST_F(ClusterRing, FollowsMostFilesAndTheRestSaySo) {
  start_cluster();
  write_from_all("v");
  const auto wait_for_one_to_differ = [this](const FleetProxy& odd) {
    wait_for_all("one member differs", [&](FleetProxy& member) {
      return metric(member.admin, "mcring_cluster_members_differing") == 1 &&
             metric(member.admin, "mcring_cluster_pools_differing") == (&member == &odd ? 1 : 0);
    });
    EXPECT_EQ(odd.status("/cluster/differs"), boost::json::array{"main"});
    EXPECT_THAT(odd.command({"status"}).output, HasSubstr("its file asks for another ring for main"));
  };

  edit(members_[1], first_servers(4));
  wait_for_one_to_differ(members_[1]);
  for (FleetProxy& member : members_) EXPECT_EQ(member.ring(), ring_of(first_servers(3)));
  write_from_all("v");
  EXPECT_EQ(servers_[3].stat("cmd_set"), 0);

  edit(members_[2], first_servers(4));
  wait_for_ring(first_servers(4));
  wait_for_one_to_differ(members_[0]);
  write_from_all("edited");
  expect_all_hit("edited");
  EXPECT_GT(servers_[3].stat("curr_items"), kKeys / 10);

  restart(members_[0]);
  wait_for_calm();
  EXPECT_EQ(members_[0].ring(), ring_of(first_servers(4)));

  edit(members_[1], first_servers(3));
  wait_for_ring(first_servers(3));
  wait_for_one_to_differ(members_[2]);
  expect_all_hit("edited");
}

TEST_F(ClusterRing, EditsUnderLoadFailNothingAndKeepAllHits) { expect_edits_to_keep_hits(); }
TEST_F(ClusterRing, CountersLoseNoIncrement) { expect_exact_counters(); }
TEST_F(ClusterRing, NoLockHasTwoHolders) { expect_exclusive_locks(); }

TEST_F(ClusterRing, WithReplicasEditsKeepAllHits) {
  use_replicas();
  expect_edits_to_keep_hits();
}

TEST_F(ClusterRing, WithReplicasCountersLoseNoIncrement) {
  use_replicas();
  expect_exact_counters();
}

TEST_F(ClusterRing, WithReplicasNoLockHasTwoHolders) {
  use_replicas();
  expect_exclusive_locks();
}

TEST_F(ClusterRing, NoReadUnderLoadShowsAMarker) {
  use_replicas();
  start_cluster();
  edit_under_load([](Wire& client, size_t i) {
    const std::string name = key(i / 7 % 4);
    const std::string commands[] = {
        "set " + name + " 7 0 1\r\nv", "get " + name,    "mg " + name + " s f", "gats 100 " + name,
        "mg " + name + " s v",         "delete " + name, "gets " + name};
    const std::string reply = client.sends(commands[i % 7] + "\r\nmn\r\n").read_through("MN\r\n");
    EXPECT_THAT(reply, Not(AnyOf(HasSubstr(protocol::kMarkerFlags), HasSubstr(" s0"), HasSubstr("ERROR"))));
  });
  for (FleetProxy& member : members_) {
    EXPECT_THAT(member.connect().sends("stats hotkeys\r\n").read_through("END\r\n"),
                Not(HasSubstr("mcring:")));
  }
}

// These are the markers of a member that has crashed in the middle of a change.
TEST_F(ClusterRing, EveryCommandTakesAMarkerForAMiss) {
  const std::vector<std::pair<std::string, std::string>> dialogues = {
      {"get {0}", "END"},
      {"gets {0}", "END"},
      {"gat 50 {0}", "END"},
      {"touch {0} 50", "NOT_FOUND"},
      {"incr {0} 1", "NOT_FOUND"},
      {"append {0} 0 0 1\r\nx", "NOT_STORED"},
      {"replace {0} 0 0 1\r\nx", "NOT_STORED"},
      {"cas {0} 0 0 1 99999\r\nx", "NOT_FOUND"},
      {"add {0} 0 0 1\r\nx\r\nget {0}", "STORED\r\nVALUE {0} 0 1\r\nx\r\nEND"},
      {"delete {0}", "NOT_FOUND"},
      {"mg {0}", "EN"},
      {"mg {0} v s t c", "EN"},
      {"mg {0} v q\r\nmn", "MN"},
      {"mg {0} T50", "EN"},
      {"mg {0} N30 f", "HD f0 W"},
      {"me {0}", "EN"},
      {"md {0}", "NF"},
      {"md {0} I", "NF"},
      {"ma {0}", "NF"},
      {"ma {0} N0 J5 v", "VA 1\r\n5"}};
  start_cluster();
  scale_to(4);
  const std::vector<std::string> keys =
      members_[0].proxy().keys_on(servers_[3].address(), 2 * (dialogues.size() + 1));
  auto next_key = keys.begin();
  for (const bool is_on_new_owner : {true, false}) {
    const auto marked_key = [&] {
      for (size_t i = is_on_new_owner ? 3 : 0; i < (is_on_new_owner ? 4 : 3); ++i) {
        EXPECT_EQ(
            servers_[i].connect().ask(fmt::format("set {} {} 100 0\r\n", *next_key, protocol::kMarkerFlags)),
            "STORED");
      }
      return *next_key++;
    };
    for (const auto& [request, reply] : dialogues) {
      const std::string name = marked_key();
      Wire client = members_[1].connect();
      client.sends(fmt::format(fmt::runtime(request + "\r\nversion\r\n"), name));
      EXPECT_EQ(client.read_through("VERSION"), fmt::format(fmt::runtime(reply + "\r\nVERSION"), name))
          << request << (is_on_new_owner ? ", on the new owner" : ", on the former owner");
    }
    Wire binary = members_[1].connect();
    EXPECT_EQ(exchange(binary, {op::get, marked_key()}).value, "Not found");
  }
}

TEST_F(ClusterRing, TheWindowClosesAndLeavesNothingOfTheProxysOwn) {
  start_cluster();
  write_from_all("old");
  scale_to(2);
  write_from_all("new");
  for (FleetProxy& member : members_) EXPECT_EQ(member.proxy().stat("former_servers"), 1);
  // The last step waits for markers to expire, and their life follows from the timeout.
  use_pool_keys({"timeout: 250ms", "handover: {window: 100ms}"});
  for (FleetProxy& member : members_) {
    member.proxy().wait_for_log(servers_[2].address().text() + " may be switched off");
    EXPECT_TRUE(member.status("/pools/main/handover").is_null());
  }
  use_pool_keys({kPatient});
  EXPECT_EQ(servers_[2].stat("curr_items"), 0);
  servers_[2].kill();
  expect_all_hit("new");
  EXPECT_EQ(servers_[0].stat("curr_items") + servers_[1].stat("curr_items"), kKeys);
}

TEST_F(ClusterRing, FollowsDiscoveredServers) {
  DnsServer dns;
  const auto pod = [](size_t i) { return fmt::format("pod-{}.fleet.test", i); };
  for (size_t i = 0; i < 3; ++i) dns.publish(pod(i), servers_[i].address());
  pool_keys_.push_back(fmt::format("discover: {{name: '{}', interval: 50ms, resolver: '{}'}}",
                                   DnsServer::kService, dns.address().text()));
  for (FleetProxy& member : members_) member.servers.clear();
  start_cluster();
  write_from_all("v");
  under_load(write_or_hit, [&] {
    dns.publish(pod(3), servers_[3].address());
    wait_for_ring(first_servers(4));
    wait_for_steps(kKeys);
    dns.withdraw(pod(0));
    wait_for_ring({servers_[1].address(), servers_[2].address(), servers_[3].address()});
    wait_for_steps(kKeys);
  });
  expect_all_hit("v");
  EXPECT_GT(total("handovers"), kKeys / 10);
}

TEST_F(ClusterRing, OneMemcachedUnderANewAddressKeepsItsItems) {
  const Relay other_way(first());
  start_cluster();
  write_from_all("v");
  under_load(write_or_hit, [&] {
    edit_all({other_way.address(), servers_[1].address(), servers_[2].address()});
    wait_for_steps(kKeys);
  });
  expect_all_hit("v");
  rebalance();
  expect_all_hit("v");
  scale_to(3);
  expect_all_hit("v");
}

TEST_F(ClusterRing, AServerThatJoinsWithOldItemsDoesNotServeThem) {
  Wire newcomer = servers_[3].connect();
  for (size_t i = 0; i < 2 * kKeys; ++i) ASSERT_EQ(newcomer.set(key(i), "1"), "STORED");
  start_cluster();
  write_from_all("new");
  scale_to(4);
  const std::vector<std::string> unwritten =
      members_[0].proxy().keys_on(servers_[3].address(), kKeys / 3 + 20);
  Wire client = members_[1].connect();
  EXPECT_EQ(client.ask("incr " + unwritten.back() + " 1"), "NOT_FOUND");
  EXPECT_EQ(client.ask("add " + unwritten[unwritten.size() - 2] + " 0 0 3\r\nnew"), "STORED");
  for (FleetProxy& member : members_)
    EXPECT_EQ(read_versions(member.proxy(), 2 * kKeys), (Versions{{"", kKeys - 1}, {"new", kKeys + 1}}));
  EXPECT_GT(total("old_copies"), 0);
}

TEST_F(ClusterRing, APoolThatAReloadAddsIsAgreedOnToo) {
  start_cluster();
  std::vector<Address> listeners;
  const auto add_pool = [&](FleetProxy& member, const Memcached& server) {
    member.other_pools =
        fmt::format("  extra: {{listen: \"{}\", {}, servers: [\"{}\"]}}\n",
                    listeners.emplace_back(free_address()).text(), kPatient, server.address().text());
    reload(member);
  };
  // The leader's file is the last to get the pool, and it names another server.
  add_pool(members_[1], servers_[3]);
  EXPECT_EQ(Wire(listeners[0]).set("k", "v"), "STORED");
  add_pool(members_[2], servers_[3]);
  add_pool(members_[0], servers_[4]);
  for (const Address& listener : listeners) EXPECT_EQ(Wire(listener).get("k"), "v");
  wait_until("it differs",
             [&] { return members_[0].status("/cluster/differs") == boost::json::array{"extra"}; });
  EXPECT_EQ(servers_[4].stat("cmd_get"), 0);
}

TEST_F(ClusterRing, ARebalanceOnAnyMemberEndsTheHandoverForAll) {
  start_cluster();
  write_from_all("v");
  scale_to(2);
  rebalance();
  EXPECT_EQ(servers_[2].stat("curr_items"), 0);
  for (FleetProxy& member : members_) member.proxy().wait_for_log("the handover has ended");
  servers_[2].kill();
  expect_all_hit("v");
}

TEST_F(ClusterRing, OneMemberRebalancesByItselfIfTheFilesSaySo) {
  pool_keys_.emplace_back("handover: {rebalance: true}");
  start_cluster();
  write_from_all("v");
  const uint64_t to_move = servers_[2].stat("curr_items");
  scale_to(2);
  wait_until("the leader has rebalanced", [&] { return total("rebalanced_keys") >= to_move; });
  EXPECT_EQ(leader().proxy().stat("rebalanced_keys"), to_move);
  expect_all_hit("v");
  EXPECT_EQ(total("handovers"), to_move);
}

}  // namespace
}  // namespace mcring::testing
