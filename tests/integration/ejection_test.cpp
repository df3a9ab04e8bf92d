#include "integration/fixture.h"

namespace mcring::testing {
namespace {

class Ejection : public ThreeServers {
 protected:
  // Stores keys on a_ and b_, and returns a get of them all with the hits that a_ has.
  std::pair<std::string, std::string> spread_get(Wire& client) {
    std::string get = "get";
    std::string hits;
    const std::vector<std::string> on_a = proxy_->keys_on(a_.address(), 6);
    const std::vector<std::string> on_b = proxy_->keys_on(b_.address(), 6);
    for (size_t i = 0; i < 6; ++i) {
      client.set(on_a[i], "a");
      client.set(on_b[i], "b");
      get += " " + on_b[i] + " " + on_a[i];
      hits += value_reply(on_a[i], "a");
    }
    return {get + "\r\n", hits};
  }
};

TEST_F(Ejection, AMultigetKeepsTheHealthyServersHits) {
  Wire client = start({kHasty}).connect();
  const auto [get, hits] = spread_get(client);
  b_.freeze();
  client.sends(get + "get " + proxy_->key_on(c_.address()) + "\r\n")
      .expects(hits + "END\r\nEND\r\n")
      .and_nothing_more();
  EXPECT_EQ(proxy_->stat("failed_reads"), 6);
  b_.kill();
  client.sends(get).expects(hits + "END\r\n").and_nothing_more();
}

TEST_F(Ejection, StrictReadsEndInAnErrorInsteadOfEnd) {
  Wire client = start({kPatient, "read_errors: error", "failover: none"}).connect();
  const auto [get, hits] = spread_get(client);
  b_.kill();
  EXPECT_THAT(client.sends(get).expects(hits).line(), StartsWith("SERVER_ERROR "));
  EXPECT_THAT(client.ask("mg " + proxy_->key_on(b_.address()) + " v q"), StartsWith("SERVER_ERROR "));
  client.and_nothing_more();
}

TEST_F(Ejection, ItTakesThreeFailuresAndMovesOnlyThatServersKeys) {
  b_.kill();
  Wire client = start().connect();
  const std::string key = proxy_->key_on(b_.address(), c_.address());
  for (const int ejected : {0, 0, 1}) {
    EXPECT_EQ(client.get(key), std::nullopt);
    EXPECT_EQ(proxy_->stat("servers_ejected"), ejected);
  }
  proxy_->wait_for_log(b_.address().text() + " ejected: connection to server refused");
  EXPECT_EQ(client.set(key, "v"), "STORED");
  EXPECT_EQ(client.get(key), "v");
  EXPECT_EQ(c_.connect().get(key), "v");
  for (const std::string& healthy : proxy_->keys_on(a_.address(), 50)) client.set(healthy, "v");
  EXPECT_EQ(a_.stat("curr_items"), 50);

  b_.start();
  proxy_->wait_for_log(b_.address().text() + " is back");
  client.set(key, "home");
  EXPECT_EQ(b_.connect().get(key), "home");
}

TEST_F(Ejection, OnlyProbesReachAnEjectedServer) {
  Wire client = start({kPatient, kQuickProbes}).connect();
  const std::vector<std::string> keys = proxy_->keys_on(b_.address(), 10);
  b_.kill();
  notice_failure_of(b_.address());
  const uint64_t errors = proxy_->stat(b_.address(), "errors");
  wait_until("ten probes have failed", [&] {
    for (const std::string& key : keys) {
      EXPECT_EQ(client.set(key, "v"), "STORED");
      EXPECT_EQ(client.get(key), "v");
    }
    return proxy_->stat(b_.address(), "errors") >= errors + 10;
  });
  EXPECT_EQ(proxy_->stat(b_.address(), "ejections"), 1);
  EXPECT_EQ(proxy_->stat("failed_writes"), 0);
}

TEST_F(Ejection, WithoutFailoverAnEjectedServersKeysFail) {
  Wire client = start({kHasty, kQuickProbes, "failover: none"}).connect();
  const std::string key = proxy_->key_on(b_.address());
  client.set(key, "old");
  freeze_until_ejected(b_);
  EXPECT_EQ(client.get(key), std::nullopt);
  EXPECT_EQ(client.ask("delete " + key), "SERVER_ERROR server unavailable");
  EXPECT_EQ(a_.stat("cmd_set") + c_.stat("cmd_set"), 0);
  thaw_until_back(b_);
  EXPECT_EQ(client.get(key), std::nullopt) << "the failed delete is made up for";
}

TEST_F(Ejection, StartsAndAnswersWithEveryServerDown) {
  for (Memcached* server : {&a_, &b_, &c_}) server->kill();
  Wire client = start({"timeout: 1h", "health: {probe_interval: 20ms}"}).connect();
  for (int round = 0; round < 10; ++round) {
    EXPECT_THAT(client.ask("version"), ::testing::ContainsRegex("^VERSION 1\\.6\\.[0-9]+ "));
    EXPECT_EQ(client.ask("get a b c d e f"), "END");
    EXPECT_EQ(client.ask("mg absent v k O77"), "EN kabsent O77");
    EXPECT_THAT(client.set("k", "v"), StartsWith("SERVER_ERROR "));
    client.sends("incr k 1 noreply\r\nmg k v q\r\n").and_nothing_more();
    EXPECT_EQ(client.stats().at("get_hits"), "0");
  }
  for (Memcached* server : {&a_, &b_, &c_}) server->start();
  for (const Address& server : layout_.servers) proxy_->wait_for_state(server, "up");
  EXPECT_EQ(client.set("k", "v"), "STORED");
}

TEST_F(Ejection, EveryServerTimingOutTogetherIsSurvived) {
  Wire client = start({kHasty, kQuickProbes}).connect();
  client.set("k", "v");
  for (const Memcached* server : {&a_, &b_, &c_}) server->freeze();
  for (const Address& server : layout_.servers) notice_failure_of(server);
  EXPECT_EQ(client.get("k"), std::nullopt);
  EXPECT_EQ(client.ask("incr k 1"), "SERVER_ERROR server unavailable");
  for (const Memcached* server : {&a_, &b_, &c_}) thaw_until_back(*server);
  EXPECT_EQ(client.get("k"), "v");
}

TEST_F(Ejection, EveryCommandKeepsItsMeaningOnAStandIn) {
  const Memcached reference;
  layout_.servers.pop_back();
  Wire client = start({kPatient, kQuickProbes, "hash_tag: '{}'"}).connect();
  const std::string key = "{" + proxy_->key_on(b_.address()) + "}";
  // Each of these meets an old copy, and must not see it.
  const std::vector<std::string> firsts = {"get {0}",
                                           "gat 9 {0}",
                                           "touch {0} 9",
                                           "incr {0} 1",
                                           "delete {0}",
                                           "add {0} 0 0 1\r\n5",
                                           "replace {0} 0 0 1\r\n5",
                                           "append {0} 0 0 1\r\n5",
                                           "cas {0} 0 0 1 1\r\n5",
                                           "mg {0} v k",
                                           "mg {0} v N9",
                                           "ms {0} 1 ME\r\n5",
                                           "md {0} I",
                                           "ma {0} v N9",
                                           "me {0}"};
  for (size_t i = 0; i < firsts.size(); ++i) a_.connect().set(key + std::to_string(i), "666");
  b_.kill();
  notice_failure_of(b_.address());

  for (size_t i = 0; i < firsts.size(); ++i) {
    const std::string script = fmt::format(
        fmt::runtime(firsts[i] + "\r\nget {0}\r\nset {0} 3 0 1\r\n7\r\nincr {0} 1\r\nadd {0} 0 0 1\r\nx\r\n"
                                 "prepend {0} 0 0 1\r\n1\r\ngat 9 {0} {0}\r\nmd {0} q\r\nget {0}\r\nmn\r\n"s),
        key + std::to_string(i));
    client.sends(script).expects(reference.connect().sends(script).read_through("MN\r\n"));
  }
  client.set(key, "v");
  const std::string header = client.ask("gets " + key);
  client.expects("v\r\nEND\r\n");
  EXPECT_EQ(client.ask(fmt::format("cas {} 0 0 1{}\r\nw", key, header.substr(header.rfind(' ')))), "STORED");
}

TEST_F(Ejection, ItemsOnAStandInLiveNoLongerThanFailoverTtl) {
  Wire client = start({kPatient, kQuickProbes, "failover_ttl: 100s"}).connect();
  const std::string key = proxy_->key_on(b_.address());
  b_.kill();
  notice_failure_of(b_.address());
  for (const char* command : {"set {} 0 0 1\r\n1", "touch {} 5000", "gat 0 {}", "mg {} T5000", "ma {} T0",
                              "ms {} 1\r\n1", "md {0}\r\nma {0} N0", "md {0}\r\nmg {0} N5000"}) {
    client.sends(fmt::format(fmt::runtime(command), key) + "\r\nmn\r\n").read_through("MN\r\n");
    EXPECT_THAT(client.ask("mg " + key + " t"), ::testing::ContainsRegex("^HD t(9[0-9]|100)( |$)"))
        << command;
  }
  const std::string healthy = proxy_->key_on(a_.address());
  client.set(healthy, "v");
  EXPECT_EQ(client.ask("mg " + healthy + " t"), "HD t-1");
}

}  // namespace
}  // namespace mcring::testing
