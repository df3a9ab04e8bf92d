#include <sstream>

#include "integration/linked_pools.h"
#include "protocol/dump.h"

namespace mcring::testing {
namespace {

class ListingKeys : public LinkedPools {
 protected:
  using Keys = std::multiset<std::string>;

  static Keys filled(size_t count) {
    Keys keys;
    for (size_t i = 0; i < count; ++i) keys.insert(key(i));
    return keys;
  }
  static Keys keys_in(const std::string& metadump) {
    Keys keys;
    std::istringstream lines(metadump);
    for (std::string line; getline(lines, line) && line.starts_with("key=");)
      keys.insert(protocol::dumped_key(line));
    return keys;
  }
  Keys listed() const { return keys_in(proxy_->connect().sends(kMetadump).read_through("END\r\n")); }

  Finished memcached_tool(const std::string& mode) const {
    return run({"perl", "/usr/share/memcached/scripts/memcached-tool", layout_.listen.text(), mode});
  }
  std::string all_keys_in_php() const {
    const std::string script =
        "$m = new Memcached(); $m->addServer($argv[1], $argv[2]); $keys = $m->getAllKeys();"
        "if ($keys) sort($keys); echo json_encode($keys);";
    return run({"php", "-r", script, layout_.listen.host, std::to_string(layout_.listen.port)}).output;
  }

  static constexpr auto kMetadump = "lru_crawler metadump all\r\n";
  const std::string allowed_ = "allow_key_listing: true";
};

TEST_F(ListingKeys, ToolsGetThePoolsKeys) {
  Wire client = start(3, {kPatient, allowed_}).connect();
  fill(4);
  client.set("large", std::string(5000, 'v'));
  EXPECT_EQ(all_keys_in_php(), R"(["key0","key1","key2","key3","large"])");
  EXPECT_EQ(keys_in(memcached_tool("keys").output), Keys({"key0", "key1", "key2", "key3", "large"}));
  EXPECT_THAT(memcached_tool("dump").output, HasSubstr("add key2 0 0 4\r\nkey2\r\n"));
}

TEST_F(ListingKeys, WithoutTheKeyToolsFailAtOnceAndTheLogNamesIt) {
  start(3);
  fill(4);
  EXPECT_EQ(all_keys_in_php(), "false");
  proxy_->wait_for_log(
      "pool main: a client asked for a list of its keys; to allow that, set allow_key_listing");
  for (const char* mode : {"keys", "dump"}) EXPECT_EQ(memcached_tool(mode).output, "");
  EXPECT_EQ(proxy_->connect().sends(kMetadump).read_to_end(),
            "CLIENT_ERROR command not allowed through the proxy\r\n");
}

TEST_F(ListingKeys, ACachedumpKeepsToItsClassItsLimitAndKeysThatFitALine) {
  Wire client = start(3, {kPatient, allowed_}).connect();
  client.set("k", "value");
  client.set("large", std::string(5000, 'v'));
  ASSERT_EQ(client.ask("ms IA0K 1 b\r\nv"), "HD");
  client.sends("stats cachedump 1 0\r\nget k\r\n")
      .expects("ITEM k [5 b; 0 s]\r\nEND\r\n" + value_reply("k", "value") + "END\r\n");
  fill(50);
  EXPECT_EQ(occurrences(client.sends("stats cachedump 1 30\r\n").read_through("END\r\n"), "ITEM "), 30);
  client.and_nothing_more();
}

TEST_F(ListingKeys, HasEachKeyOnceDespiteReplicasAndLeftovers) {
  start(3, {kPatient, allowed_, "replicas: {copies: 2, write_acks: all}"});
  fill(1000);
  servers_[1].connect().set(proxy_->keys_on(servers_[0].address(), 1000).back(), "left over");
  EXPECT_EQ(listed(), filled(1000));
}

TEST_F(ListingKeys, HasTheKeysThatAreYetToBeHandedOver) {
  start(3, {kPatient, allowed_});
  fill(300);
  scale_to(5);
  EXPECT_EQ(listed(), filled(300));
}

TEST_F(ListingKeys, FollowsPrefixesIfEveryPoolAllowsIt) {
  Lines pools{
      "main: {listen: @main, servers: [@0], prefixes: {'a:': second, '/b/': {pool: third, strip: true}}, " +
          allowed_ + "}",
      "second: {servers: [@1], " + allowed_ + "}", "third: {servers: [@2]}"};
  Wire client = serve(pools);
  for (const char* name : {"own", "a:1", "/b/2"}) client.set(name, "v");
  server(1).connect().set("unreachable", "v");
  EXPECT_THAT(client.ask("lru_crawler metadump all"), StartsWith("CLIENT_ERROR"));
  proxy_->wait_for_log("pool third: a client asked");
  pools.back() = "third: {servers: [@2], " + allowed_ + "}";
  edit(pools);
  EXPECT_EQ(listed(), Keys({"own", "a:1", "/b/2"}));
}

TEST_F(ListingKeys, AServerThatCannotListEndsItWithAnError) {
  servers_[1].restart_with({"-X"});
  start(2, {kPatient, allowed_});
  EXPECT_EQ(proxy_->connect().sends(kMetadump).read_to_end(),
            "SERVER_ERROR the list of keys is incomplete\r\n");
  proxy_->wait_for_log(servers_[1].address().text() + ": cannot list its keys for a client");
}

TEST_F(ListingKeys, AClientThatPausesHoldsLittleMemoryAndOneThatLeavesNone) {
  constexpr size_t kCount = 20'000;  // 13 MB of lines, since each byte of the padding takes three
  const std::string padding(200, '^');
  Wire direct = servers_[0].connect();
  for (size_t i = 0; i < kCount; ++i)
    direct.sends(fmt::format("set {}{} 0 0 1 noreply\r\nv\r\n", padding, i));
  direct.and_nothing_more();
  layout_.top_keys = {"threads: 1"};
  Wire pausing = start(1, {kPatient, allowed_}).connect();
  const std::string first = pausing.sends(kMetadump).read(1);
  Wire leaving = proxy_->connect();
  leaving.sends(kMetadump).read(1);
  leaving.resets();

  // By the time that this listing ends, the paused one would have too if nothing held it back.
  EXPECT_EQ(listed().size(), kCount);
  EXPECT_LT(proxy_->stat("memory_used"), 3 << 20);
  EXPECT_EQ(keys_in(first + pausing.read_through("END\r\n")).size(), kCount);
  wait_until("only two clients are left", [this] { return proxy_->stat("curr_connections") == 2; });
}

}  // namespace
}  // namespace mcring::testing
