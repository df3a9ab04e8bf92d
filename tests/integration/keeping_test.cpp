// Nothing is deleted without need, and a flush is never undone.
#include "integration/scaling.h"
#include "support/relay.h"

namespace mcring::testing {
namespace {

constexpr size_t kCounters = 50;

class Keeping : public ThreeServers {
 protected:
  void use(const Address& server) {
    layout_.servers = {server};
    EXPECT_THAT(proxy_->reload(layout_.yaml()), HasSubstr("reloaded"));
  }
};

class Aliases : public FiveServers {
 protected:
  Wire start_on(const Address& server) {
    layout_.servers = {server};
    layout_.pool_keys = {kPatient, kQuickProbes};
    Wire client = proxy_.emplace(layout_).connect();
    for (size_t i = 0; i < kCounters; ++i) client.set(key(i), "0");
    return client;
  }
  void use(const Address& server) {
    layout_.servers = {server};
    EXPECT_THAT(proxy_->reload(layout_.yaml()), HasSubstr("handing them over"));
  }
  static size_t sum_of_counters(Wire& client) {
    size_t sum = 0;
    for (size_t i = 0; i < kCounters; ++i) sum += std::stoul(client.get(key(i)).value_or("0"));
    return sum;
  }
};

TEST_F(Aliases, MovingBetweenTwoAddressesOfOneServerLosesNoIncrement) {
  const Relay other_address(servers_[0].address());
  Wire client = start_on(servers_[0].address());
  under_load(
      [](Wire& wire, size_t i) { ASSERT_NE(wire.ask("incr " + key(i % kCounters) + " 1"), "NOT_FOUND"); },
      [&] {
        for (const Address& address : {other_address.address(), servers_[0].address()}) {
          wait_for_steps(500);
          use(address);
        }
        wait_for_steps(500);
      });
  EXPECT_EQ(sum_of_counters(client), steps_);
  EXPECT_THAT(proxy_->log(), HasSubstr("is the same memcached as"));
}

TEST_F(Aliases, AnOldAddressThatComesBackLaterDeletesNothing) {
  Relay old_address(servers_[0].address());
  layout_.servers = {old_address.address()};
  layout_.pool_keys = {kHasty, kQuickProbes};
  Wire client = proxy_.emplace(layout_).connect();
  for (size_t i = 0; i < kCounters; ++i) client.set(key(i), "0");
  old_address.black_hole();
  use(servers_[0].address());
  proxy_->wait_for_log("ejected");
  for (size_t i = 0; i < kCounters; ++i) EXPECT_EQ(client.ask("incr " + key(i) + " 1"), "1");
  ASSERT_GT(proxy_->stat("ledger_bytes"), 0);
  old_address.release();
  wait_until("its ledger is worked off", [this] { return proxy_->stat("ledger_bytes") == 0; });
  EXPECT_EQ(sum_of_counters(client), kCounters);
}

TEST_F(Aliases, AnAddressThatLeadsElsewhereIsAnAliasNoMore) {
  std::optional<Relay> second(servers_[0].address());
  const Address address = second->address();
  Wire client = start_on(servers_[0].address());
  use(address);
  proxy_->wait_for_log("is the same memcached as");
  second.reset();
  const Memcached another({}, address);
  wait_until("the new server takes a write",
             [&] { return client.set(key(0), "new") == "STORED" && another.connect().get(key(0)); });
  client.set(key(1), "new");
  EXPECT_EQ(servers_[0].connect().get(key(1)), std::nullopt) << "it is a former owner again";
  EXPECT_EQ(client.ask("incr " + key(2) + " 1"), "1");
}

TEST_F(Aliases, AreFoundWithAFewCommandsToEachServer) {
  start(2);
  scale_to(5);
  for (const Memcached& server : servers_) {
    wait_until("it has been asked", [&] { return server.stat("delete_hits") == 1; });
    EXPECT_EQ(server.stat("cmd_get"), 1);
  }
}

TEST_F(Keeping, AFlushThatAServerMissesIsCarriedOutBeforeItReturns) {
  Wire client = start({kHasty, kQuickProbes}).connect();
  const std::string key = proxy_->key_on(b_.address());
  client.set(key, "old");
  freeze_until_ejected(b_);
  EXPECT_EQ(client.ask("flush_all"), "SERVER_ERROR flush_all did not reach every server");
  thaw_until_back(b_);
  EXPECT_EQ(client.get(key), std::nullopt);
  EXPECT_EQ(b_.stat("cmd_flush"), 1);
}

TEST_F(Keeping, ADelayedFlushThatAServerMissesKeepsItsDelay) {
  Wire client = start({kHasty, kQuickProbes}).connect();
  const std::string key = proxy_->key_on(b_.address());
  client.set(key, "v");
  freeze_until_ejected(b_);
  client.ask("flush_all 3600");
  thaw_until_back(b_);
  EXPECT_EQ(client.get(key), "v");
  EXPECT_NEAR(std::stod(b_.connect().stats("settings").at("oldest")), 3600, 120);
}

TEST_F(Keeping, ServeStaleDoesNotUndoAFlushThatARemovedServerMissed) {
  layout_.servers = {b_.address()};
  Wire client = start({kHasty, kQuickProbes, "repair: {on_overflow: serve_stale}"}).connect();
  client.set("k", "old");
  freeze_until_ejected(b_);
  use(a_.address());
  EXPECT_EQ(client.ask("flush_all"), "OK");
  b_.thaw();
  proxy_->wait_for_log("so it stays out");
  EXPECT_EQ(client.get("k"), std::nullopt);
}

TEST_F(Keeping, AMajorityIsOfTheCopiesThatCanExist) {
  layout_.servers.pop_back();
  Wire client = start({kPatient, kQuickProbes, "replicas: {copies: 2}"}).connect();
  b_.kill();
  notice_failure_of(b_.address());
  for (const Address& first : {a_.address(), b_.address()}) {
    const std::string key = proxy_->key_on(first);
    EXPECT_EQ(client.set(key, "1"), "STORED");
    EXPECT_EQ(client.ask("incr " + key + " 1"), "2");
    EXPECT_EQ(client.ask("delete " + key), "DELETED");
  }
}

TEST_F(Keeping, FlushingOnePoolLeavesAnothersCacheAlone) {
  const Address other = free_address();
  layout_.servers = {a_.address()};
  layout_.pool_keys = {kPatient, "hot_keys: {cache_ttl: 1h}"};
  proxy_.emplace(layout_.yaml() + fmt::format("  other: {{listen: '{}', servers: ['{}'], timeout: 20s}}\n",
                                              other.text(), b_.address().text()),
                 layout_.listen);
  Wire client = proxy_->connect();
  client.set("hot", "v");
  wait_until("it is cached", [&] {
    for (int i = 0; i < 50; ++i) client.get("hot");
    return proxy_->stat("cache_hits") > 0;
  });
  const uint64_t fetches = a_.stat("cmd_get");
  EXPECT_EQ(Wire(other).ask("flush_all"), "OK");
  Wire(other).set("hot", "another pool's");
  EXPECT_EQ(client.get("hot"), "v");
  EXPECT_EQ(a_.stat("cmd_get"), fetches);
}

TEST_F(Keeping, ACounterSurvivesAResetAndATimeoutOfItsConnection) {
  Relay relay(a_.address());
  layout_.servers = {relay.address()};
  Wire client = start({"timeout: 2s"}).connect();
  client.set("n", "10");
  relay.hold();
  client.sends("incr n 1\r\n");
  wait_until("it is on its way", [&] { return relay.held() > 0; });
  relay.cut();
  client.expects("SERVER_ERROR connection to server closed\r\n");
  EXPECT_EQ(client.ask("incr n 1"), "11");

  relay.hold();
  EXPECT_EQ(client.ask("incr n 1"), "SERVER_ERROR server timed out");
  relay.release();
  wait_until("the orphan has closed", [this] { return proxy_->stat("ledger_bytes") == 0; });
  EXPECT_EQ(client.ask("incr n 1"), "13");
}

TEST_F(Keeping, ALockOnAStandInSurvivesAFurtherEjection) {
  Wire client = start({kPatient, kQuickProbes}).connect();
  const std::string lock = proxy_->key_on(b_.address(), a_.address());
  b_.kill();
  notice_failure_of(b_.address());
  ASSERT_EQ(client.ask("add " + lock + " 0 0 1\r\n1"), "STORED");
  c_.kill();
  notice_failure_of(c_.address());
  client.get(proxy_->key_on(c_.address()));
  EXPECT_EQ(client.ask("add " + lock + " 0 0 1\r\n2"), "NOT_STORED");
}

TEST_F(Keeping, ALockHasOneWinnerOnAStandIn) {
  start({kPatient, kQuickProbes});
  const std::vector<std::string> locks = proxy_->keys_on(b_.address(), 300);
  b_.kill();
  notice_failure_of(b_.address());
  std::vector<std::future<size_t>> rivals;
  rivals.reserve(4);
  for (int i = 0; i < 4; ++i) {
    rivals.push_back(std::async(std::launch::async, [&, wire = proxy_->connect()]() mutable {
      const auto wins = [&wire](const std::string& lock) {
        return wire.ask("add " + lock + " 0 0 1\r\n1") == "STORED";
      };
      return static_cast<size_t>(std::ranges::count_if(locks, wins));
    }));
  }
  size_t wins = 0;
  for (std::future<size_t>& rival : rivals) wins += rival.get();
  EXPECT_EQ(wins, locks.size());
}

}  // namespace
}  // namespace mcring::testing
