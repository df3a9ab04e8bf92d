// Taking over from memcached's proxy, gomemcache and mcrouter. The first two really fill the fleet.
#include <fmt/ranges.h>

#include "integration/fixture.h"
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
  std::vector<Wire> direct;
  for (const Memcached& server : servers_) direct.push_back(server.connect());
  for (size_t i = 0; i < keys.size(); ++i) direct.at(expected[i].as_int64()).set(keys[i], "warm");

  const RunningProxy proxy(converted(json), listen_);
  Wire client = proxy.connect();
  for (const std::string& key : keys) ASSERT_EQ(client.get(key), "warm") << key;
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
