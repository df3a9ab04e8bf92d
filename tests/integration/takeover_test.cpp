// Taking over from memcached's proxy, gomemcache and mcrouter. The first two really fill the fleet.
#include <fmt/ranges.h>

#include "integration/fixture.h"
#include "integration/versions.h"
#include "support/vectors.h"

namespace mcring::testing {
namespace {

class Takeover : public ::testing::Test {
 protected:
  static constexpr int kWarmKeys = 4000;
  static std::string warm_key(int i) { return fmt::format("user:{{{}}}:name", i); }

  // As the clients had them, which is not how the file for `detect` lists them.
  std::vector<std::string> shuffled() const {
    std::vector<std::string> addresses;
    for (const size_t i : {3, 0, 4, 2, 1}) addresses.push_back(servers_[i].address().text());
    return addresses;
  }

  void fill_through_memcacheds_proxy(const std::string& options) {
    const std::string program = MCRING_SOURCE "/build/memcached/forky/memcached";
    ASSERT_TRUE(std::filesystem::exists(program)) << "./dev test gets it";
    const std::string script =
        file_with(fmt::format("pools{{ main = {{ options = {{ {} }}, backend_options = {{ connecttimeout = "
                              "20, readtimeout = 20 }}, backends = {{ '{}' }} }} }}\n"
                              "routes{{ default = route_direct{{ child = 'main' }} }}\n",
                              options, fmt::join(shuffled(), "', '")));
    const Address front = free_address();
    Process proxy({program, "-u", "root", "-t", "1", "-l", front.host, "-p", std::to_string(front.port), "-o",
                   "proxy_config=routelib,proxy_arg=" + script});
    wait_until("memcached's proxy listens", [&] {
      if (!proxy.is_running()) throw std::runtime_error(proxy.errors());
      return try_connect(front).is_open();
    });
    Wire client(front);
    for (int first = 0; first < kWarmKeys; first += 100) {
      std::string sets;
      for (int i = first; i < first + 100; ++i) sets += set_command(warm_key(i), std::to_string(i));
      client.sends(sets).expects(repeated("STORED\r\n", 100));
    }
  }

  // Pastes what `detect` prints, and reads every key through the result.
  void expect_detected(const std::string& lines, const std::string& known = "") const {
    const std::string head =
        fmt::format("pools:\n  main:\n    listen: {}\n    {}\n", listen_.text(), kPatient);
    std::string servers = "    servers:\n";
    for (const Memcached& server : servers_) servers += fmt::format("      - {}\n", server.address().text());
    const Finished found = run({MCRING_BINARY, "detect", "-c", file_with(head + known + servers)});
    ASSERT_EQ(found.status, 0) << found.output << found.errors;
    const std::string heading = "Paste into pool main:\n";
    std::string pasted = found.output.substr(found.output.find(heading) + heading.size()) + "\n";
    pasted.resize(pasted.find("\n\n") + 1);
    EXPECT_THAT(pasted, StartsWith(lines));

    const RunningProxy proxy(head + pasted + (occurrences(pasted, "servers:") > 0 ? "" : servers), listen_);
    std::string request = "get";
    std::string hits;
    for (int i = 0; i < kWarmKeys; ++i) {
      request += fmt::format(" {}", warm_key(i));
      hits += fmt::format("VALUE {} 0 {}\r\n{}\r\n", warm_key(i), std::to_string(i).size(), i);
    }
    EXPECT_TRUE(proxy.connect().sends(request + "\r\n").read_through("END\r\n") == hits + "END\r\n")
        << pasted;
    EXPECT_THAT(run({MCRING_BINARY, "detect", "-c", proxy.file()}).output,
                HasSubstr("The file already places keys this way"));
  }

  std::string converted(const std::string& json, std::vector<std::string> flags = {}) const {
    flags.insert(flags.begin(), {MCRING_BINARY, "convert", "--config-file", file_with(json),
                                 fmt::format("-p {}", listen_.port), "--listen-addresses", listen_.host, "-t",
                                 "20000", "--num-proxies=2"});
    const Finished printed = run(flags);
    EXPECT_EQ(printed.status, 0) << printed.errors;
    EXPECT_EQ(run({MCRING_BINARY, "check", "-c", file_with(printed.output)}).status, 0) << printed.output;
    return printed.output;
  }

  std::string pool_of(const std::vector<size_t>& indexes) const {
    std::vector<std::string> addresses;
    addresses.reserve(indexes.size());
    for (const size_t i : indexes) addresses.push_back(servers_[i].address().text());
    return fmt::format(R"({{"servers": ["{}",]}})", fmt::join(addresses, R"(", ")"));
  }

  std::vector<Wire> connect_to_each() const {
    std::vector<Wire> wires;
    for (const Memcached& server : servers_) wires.push_back(server.connect());
    return wires;
  }

  static boost::json::array expected_in(const std::string& name) {
    for (const boost::json::value& test : vector_cases("", "mcrouter-ch3")) {
      if (test.at("name").as_string() == name) return test.at("expect").as_array();
    }
    throw std::runtime_error("the vectors have no case " + name);
  }

  std::array<Memcached, 5> servers_;
  const Address listen_ = free_address();
};

TEST_F(Takeover, FromMemcachedsProxyAsItComes) {
  fill_through_memcacheds_proxy("");
  expect_detected("    placement: memcached-proxy-jump\n    hash: xxh3\n    servers:\n");
}

TEST_F(Takeover, FromMemcachedsProxyWithATagAndASeed) {
  fill_through_memcacheds_proxy("filter = 'tags', filter_conf = '{}', seed = 'pepper'");
  expect_detected(
      "    placement: memcached-proxy-jump\n    hash: xxh3\n    hash_tag: \"{}\"\n    hash_seed: pepper\n",
      "    hash_seed: pepper\n");
}

TEST_F(Takeover, FromMemcachedsProxyWithARing) {
  fill_through_memcacheds_proxy(
      "dist = mcp.dist_ring_hash, omode = 'evcache', hash = mcp.dist_ring_hash.hash");
  expect_detected("    placement: memcached-proxy-ring\n    hash: md5\n    ring_mode: evcache\n");
}

TEST_F(Takeover, FromGomemcache) {
  std::vector<std::string> command = shuffled();
  command.insert(command.begin(), {"go", "run", MCRING_SOURCE "/tests/clients/warm.go"});
  Process client(command, {"GO111MODULE=off", "GOPATH=/usr/share/gocode", "GOCACHE=" MCRING_BUILD "/go"});
  ASSERT_EQ(client.wait(8min), 0) << client.errors();  // It may have to compile Go's library first.
  expect_detected("    placement: gomemcache\n    hash: crc32a\n    servers:\n");
}

TEST_F(Takeover, FromMcrouterEveryKeyIsWhereTheVectorsSay) {
  const std::string json = fmt::format(R"({{"pools": {{"A": {}}}, /* all of it */ "route": "PoolRoute|A"}})",
                                       pool_of({0, 1, 2, 3, 4}));
  EXPECT_THAT(run({MCRING_BINARY, "-c", file_with(json)}).errors,
              HasSubstr("this is mcrouter's format; run `mcring convert"));
  const std::vector<std::string> keys = vector_keys("");
  const boost::json::array expected = expected_in("5-servers");
  std::vector<Wire> direct = connect_to_each();
  for (size_t i = 0; i < keys.size(); ++i) direct.at(expected[i].as_int64()).set(keys[i], "warm");

  const RunningProxy proxy(converted(json), listen_);
  Wire client = proxy.connect();
  for (const std::string& key : keys) ASSERT_EQ(client.get(key), "warm") << key;
}

TEST_F(Takeover, FromMcrouterWithSitesKeysAreStrippedPlacedAndInvalidated) {
  const std::string json = fmt::format(R"({{"pools": {{"east": {}, "west": {}}}, "routes": [
      {{"aliases": ["/east/mw/", "/east/mw-wan/"], "route": "PoolRoute|east"}},
      {{"aliases": ["/west/mw-wan/"], "route": {{"type": "PrefixSelectorRoute", "policies": {{"": "PoolRoute|west"}}}}}}]}})",
                                       pool_of({0, 1, 2}), pool_of({3, 4}));
  const RunningProxy proxy(converted(json, {"-R", "/east/mw/"}), listen_);
  Wire client = proxy.connect();
  std::vector<Wire> direct = connect_to_each();
  const std::vector<std::string> keys = vector_keys("");
  const boost::json::array in_east = expected_in("3-servers");
  const boost::json::array in_west = expected_in("2-servers");
  for (size_t i = 0; i < keys.size(); i += 3) {
    const std::string& key = keys[i];
    if (key.size() > 230) continue;  // There is no room for a prefix.
    Wire& east = direct.at(in_east[i].as_int64());
    Wire& west = direct.at(3 + in_west[i].as_int64());
    ASSERT_EQ(client.set("/west/mw-wan/" + key, "w"), "STORED");
    ASSERT_EQ(client.set(key, "e"), "STORED");
    ASSERT_EQ(east.get(key), "e") << key;
    ASSERT_EQ(west.get(key), "w") << key;
    ASSERT_EQ(client.get("/east/mw-wan/" + key), "e");
    if (i % 60 != 0) continue;
    ASSERT_EQ(client.set("/*/mw-wan/" + key, "all"), "STORED");
    ASSERT_EQ(east.get(key), "all");
    wait_until("the other site's copy goes", [&] { return !west.get(key); });
  }
}

TEST_F(Takeover, FromMcrouterEachKindOfRouteStillDoesItsJob) {
  const std::string json = fmt::format(R"({{"pools": {{"both": {}, "new": {}, "old": {}, "spare": {}}},
      "named_handles": {{"guarded": {{"type": "FailoverWithExptimeRoute", "normal": "PoolRoute|new", "failover": "PoolRoute|spare"}}}},
      "route": {{"type": "PrefixSelectorRoute", "wildcard": {{"type": "WarmUpRoute", "cold": "guarded", "warm": "PoolRoute|old"}},
        "policies": {{"all:": {{"type": "OperationSelectorRoute", "default_policy": "AllSyncRoute|Pool|both",
                              "operation_policies": {{"get": "LatestRoute|Pool|both"}}}}}}}}}})",
                                       pool_of({0, 1}), pool_of({2}), pool_of({3}), pool_of({4}));
  const RunningProxy proxy(converted(json, {"--timeouts-until-tko=1"}), listen_);
  Wire client = proxy.connect();
  std::vector<Wire> direct = connect_to_each();
  ASSERT_EQ(client.set("all:k", "v"), "STORED");
  EXPECT_EQ(direct[0].get("all:k"), "v");
  EXPECT_EQ(direct[1].get("all:k"), "v");
  direct[3].set("k", "warm");
  EXPECT_EQ(client.get("k"), "warm");
  wait_until("the item is copied", [&] { return direct[2].get("k") == "warm"; });

  servers_[0].kill();
  servers_[2].kill();
  for (const char* key : {"all:k", "k"}) {
    wait_until("writes work again", [&] { return client.set(key, "later") == "STORED"; });
    EXPECT_EQ(client.get(key), "later");
  }
  EXPECT_EQ(direct[4].get("k"), "later");
}

TEST_F(Takeover, EveryNewPlacementHandsOverFailsOverAndKeepsReplicas) {
  for (const char* placement :
       {"mcrouter-ch3", "mcrouter-weighted-ch3", "mcrouter-crc32", "memcached-proxy-jump",
        "memcached-proxy-ring", "gomemcache", "thanos-jump", "xmemcached", "bounded"}) {
    SCOPED_TRACE(placement);
    for (Memcached& server : servers_) server.start();  // A new proxy knows nothing of the last one's copies.
    Layout layout{{servers_[0].address(), servers_[1].address(), servers_[2].address()},
                  {kPatient, kQuickProbes, "placement: "s + placement}};
    RunningProxy proxy(layout);
    write_version(proxy, 200, placement);
    layout.servers.insert(layout.servers.begin(), servers_[3].address());
    layout.pool_keys.emplace_back("replicas: {copies: 2, write_acks: all}");
    EXPECT_THAT(run({MCRING_BINARY, "plan", proxy.file(), file_with(layout.yaml())}).output,
                HasSubstr(" of the keys move"));
    proxy.reload(layout.yaml());
    EXPECT_EQ(read_versions(proxy, 200), (Versions{{placement, 200}}));

    write_version(proxy, 200, "copied");
    servers_[3].kill();
    EXPECT_EQ(read_versions(proxy, 200), (Versions{{"copied", 200}}));
    proxy.wait_for_state(servers_[3].address(), "ejected");
    write_version(proxy, 200, "failed-over");
    EXPECT_EQ(read_versions(proxy, 200), (Versions{{"failed-over", 200}}));
  }
}

TEST_F(Takeover, ConvertTakesMcroutersWaysOfNamingItsFileAndLeavesOthersAlone) {
  const std::string json = fmt::format(R"({{"pools": {{"A": {}}}, "route": "PoolRoute|A"}})", pool_of({0}));
  for (const std::string& flag : {"--config=file:" + file_with(json), "--config=" + json,
                                  "--config-str=" + json, "-c" + file_with(json)})
    EXPECT_THAT(run({MCRING_BINARY, "convert", "-p", "5000", flag}).output,
                HasSubstr("listen: \"0.0.0.0:5000\""))
        << flag;
  const Finished native = run({MCRING_BINARY, "convert", "-c", file_with(converted(json)), "--port=1"});
  EXPECT_EQ(native.status, 1);
  EXPECT_THAT(native.errors, HasSubstr("\"--port=1\" is for mcrouter's files"));
  const Finished refused = run({MCRING_BINARY, "convert", "--config-str", R"({"route": "NullRoute"})"});
  EXPECT_EQ(refused.status, 1);
  EXPECT_EQ(refused.output, "");
  EXPECT_THAT(refused.errors, StartsWith("--config-str:1:11: route: NullRoute"));
}

}  // namespace
}  // namespace mcring::testing
