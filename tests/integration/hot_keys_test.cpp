#include "integration/scaling.h"
#include "support/http.h"

namespace mcring::testing {
namespace {

class HotKeys : public FiveServers {
 protected:
  static void read_often(Wire& client, const std::string& name, const std::string& value,
                         size_t times = 1000) {
    for (size_t i = 0; i < times; i += 20)
      client.sends(repeated("get " + name + "\r\n", 20))
          .expects(repeated(value_reply(name, value) + "END\r\n", 20));
  }
  uint64_t server_reads() const {
    uint64_t total = 0;
    for (const Memcached& server : servers_) total += server.stat("cmd_get");
    return total;
  }
};

TEST_F(HotKeys, AreReportedByRequestsAndByBytesAndNeverLogged) {
  Wire client = start(3).connect();
  const std::string large(50'000, 'v');
  client.set("<secret>\x01", "v");
  client.set("large", large);
  for (int round = 0; round < 5; ++round) {
    read_often(client, "<secret>\x01", "v", 2000);
    read_often(client, "large", large, 200);
    hits(*proxy_, 3000);
  }
  const auto stats = client.stats("hotkeys");
  EXPECT_EQ(stats.at("requests:1:key"), "<secret>%01");
  EXPECT_EQ(stats.at("bytes:1:key"), "large");
  EXPECT_THAT(run({MCRING_BINARY, "locate", "-c", proxy_->file(), "large"}).output,
              HasSubstr(stats.at("bytes:1:server")));
  EXPECT_THAT(command({"status"}).output, HasSubstr("<secret>%01"));
  EXPECT_THAT(http(admin_, "GET /metrics").body + proxy_->log(), Not(HasSubstr("secret")));

  layout_.pool_keys.emplace_back("hot_keys: {show: false}");
  proxy_->reload(layout_.yaml());
  EXPECT_THAT(client.stats("hotkeys"), ::testing::IsEmpty());
  EXPECT_THAT(http(admin_, "GET /status.json").body, Not(HasSubstr("secret")));
}

TEST_F(HotKeys, UnderOnePerCentOfReadsReachTheServerAndUpdatesShowAtOnce) {
  start(3, {kPatient, "hot_keys: {cache_ttl: 1h}"});
  std::array<Wire, 2> readers{proxy_->connect(), proxy_->connect()};
  Wire writer = proxy_->connect();
  for (int version = 0; version < 50; ++version) {
    ASSERT_EQ(writer.set("k", std::to_string(version)), "STORED");
    for (Wire& reader : readers) read_often(reader, "k", std::to_string(version));
  }
  EXPECT_LT(server_reads(), 1000);
  EXPECT_GT(proxy_->stat("cache_hits"), 95'000);
}

TEST_F(HotKeys, EveryKindOfChangeInvalidates) {
  Wire reader = start(3, {kPatient, "hot_keys: {cache_ttl: 1h}"}).connect();
  Wire writer = proxy_->connect();
  const std::pair<std::string, std::optional<std::string>> changes[] = {
      {"incr k 1", "2"},    {"append k 0 0 1\r\n0", "10"},
      {"ms k 1\r\n5", "5"}, {"delete k", {}},
      {"touch k -1", {}},   {"md k", {}},
      {"mg k T-1", {}},     {"flush_all", {}}};
  for (const auto& [change, result] : changes) {
    writer.set("k", "1");
    const uint64_t before = proxy_->stat("cache_hits");
    read_often(reader, "k", "1");
    ASSERT_GT(proxy_->stat("cache_hits"), before);
    writer.ask(change);
    EXPECT_EQ(reader.get("k"), result) << change;
  }
}

TEST_F(HotKeys, ColdKeysAndReadsWithSideEffectsGoToTheServer) {
  Wire client = start(3, {kPatient, "hot_keys: {cache_ttl: 1h}"}).connect();
  client.ask("set k 5 0 1\r\nv");
  client.set("cold", "v");
  for (int i = 0; i < 1000; ++i) client.sends("mg k s f k Ox v\r\n").expects("VA 1 s1 f5 kk Ox\r\nv\r\n");
  const uint64_t before = proxy_->stat("cache_hits");
  ASSERT_GT(before, 0);
  client.sends("get cold\r\nget cold\r\nmg k h\r\nmg k R10\r\nmg k N10\r\ngat 0 k\r\n")
      .read_through("VALUE k 5 1\r\nv\r\nEND\r\n");
  EXPECT_EQ(proxy_->stat("cache_hits"), before);
}

TEST_F(HotKeys, AClientStillGetsTheWinTokenOfAnItemOnAFormerOwner) {
  Wire client =
      start(2, {kPatient, "replicas: {copies: 2, read_acks: 2}", "hot_keys: {cache_ttl: 10s}"}).connect();
  client.set("k", "v");
  client.ask("md k I");
  layout_.servers = {servers_[2].address(), servers_[3].address()};
  proxy_->reload(layout_.yaml());
  for (int i = 0; i < 1000; ++i) ASSERT_EQ(client.get("k"), "v");
  EXPECT_EQ(client.ask("mg k"), "HD X W");
}

TEST_F(HotKeys, AnEntryOutlivesNeitherItsItemNorCacheTtl) {
  Wire client = start(1, {kPatient, "hot_keys: {cache_ttl: 1h}"}).connect();
  Wire behind_its_back = servers_[0].connect();
  client.set("k", "v");
  read_often(client, "k", "v");
  client.set("k", "v", 4);
  wait_until("the item expires", [&] {
    const bool exists = behind_its_back.get("k").has_value();
    EXPECT_TRUE(!client.get("k") || exists);
    return !exists;
  });

  layout_.pool_keys[1] = "hot_keys: {cache_ttl: 100ms}";
  proxy_->reload(layout_.yaml());
  client.set("k", "v");
  read_often(client, "k", "v");
  behind_its_back.set("k", "w");
  wait_until("the change shows", [&] { return client.get("k") == "w"; });
}

TEST_F(HotKeys, TheCacheKeepsToItsSizeAndConcurrentFetchesShareARequest) {
  Wire client = start(1, {kPatient, "hot_keys: {cache_ttl: 1h, cache_size: 2kB}"}).connect();
  const std::string large(3000, 'v');
  client.set("large", large);
  read_often(client, "large", large);
  EXPECT_EQ(proxy_->stat("cache_hits"), 0);

  client.set("k", "v");
  read_often(client, "k", "v");
  client.set("k", "w");
  const uint64_t before = server_reads();
  client.sends(repeated("mg k v\r\n", 20)).expects(repeated("VA 1\r\nw\r\n", 20));
  EXPECT_EQ(server_reads() - before, 1);
}

}  // namespace
}  // namespace mcring::testing
