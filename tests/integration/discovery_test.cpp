#include <deque>

#include "integration/fixture.h"
#include "os/endpoint.h"
#include "support/http.h"

namespace mcring::testing {
namespace {

// The servers share a port, on addresses of their own, as pods do.
class Discovery : public ::testing::Test {
 protected:
  Discovery() {
    const Address own = free_address();
    const std::string rest = own.host.substr(own.host.find('.', 4));
    const int second = std::stoi(own.host.substr(4));
    for (int i = 1; i <= 2; ++i)
      servers_.emplace_back(std::vector<std::string>(),
                            Address{fmt::format("127.{}{}", second + 64 * i, rest), own.port});
    servers_.emplace_back(std::vector<std::string>(), own);
  }

  const Address& server(size_t i) const { return servers_[i].address(); }
  std::string a_record(const std::string& name, size_t i) const {
    return fmt::format("--host-record={}.test,{}", name, server(i).host);
  }
  std::string srv_record(const std::string& target) const {
    return fmt::format("--srv-host=_memcache._tcp.fleet.test,{}.test,{}", target, server(0).port);
  }

  void publish(const std::vector<std::string>& records) {
    std::vector<std::string> command{"/usr/sbin/dnsmasq",
                                     "--no-daemon",
                                     "--conf-file=/dev/null",
                                     "--no-resolv",
                                     "--no-hosts",
                                     "--local=/#/",
                                     "--bind-interfaces",
                                     "--listen-address=" + resolver_.host,
                                     fmt::format("--port={}", resolver_.port)};
    command.insert(command.end(), records.begin(), records.end());
    dns_.reset();
    dns_.emplace(command);
    wait_until("dnsmasq listens", [this] { return occurrences(dns_->errors(), "started") > 0; });
  }
  RunningProxy& start(const std::string& name) {
    return proxy_.emplace(fmt::format("admin: {}\npools:\n  main:\n    listen: {}\n    timeout: 20s\n    "
                                      "discover: {{name: '{}', interval: 20ms, resolver: '{}'}}\n",
                                      admin_.text(), listen_.text(), name, resolver_.text()),
                          listen_);
  }
  RunningProxy& start_with_addresses() { return start(fmt::format("fleet.test:{}", server(0).port)); }
  std::string fingerprint() const {
    return http(admin_, "GET /status.json").json().at_pointer("/pools/main/fingerprint").as_string().c_str();
  }

  std::deque<Memcached> servers_;
  const Address resolver_ = free_address();
  const Address admin_ = free_address();
  const Address listen_ = free_address();
  std::optional<Process> dns_;
  std::optional<RunningProxy> proxy_;
};

TEST_F(Discovery, FollowsAddressRecordsWithoutDroppingAClient) {
  publish({a_record("fleet", 0), a_record("fleet", 1)});
  Wire client = start_with_addresses().connect();
  EXPECT_EQ(proxy_->stat("servers"), 2);

  publish({a_record("fleet", 0), a_record("fleet", 1), a_record("fleet", 2)});
  proxy_->wait_for_log(server(2).text() + " added, by discovery");
  for (size_t i = 0; i < 100; ++i) ASSERT_EQ(client.set(std::to_string(i), "v"), "STORED");
  EXPECT_GT(servers_[2].stat("curr_items"), 0);
}

TEST_F(Discovery, TheOrderOfRecordsDoesNotMatter) {
  publish({a_record("fleet", 0), a_record("fleet", 1), a_record("fleet", 2)});
  start_with_addresses();
  const std::string first = fingerprint();
  proxy_.reset();
  publish({a_record("fleet", 2), a_record("fleet", 1), a_record("fleet", 0)});
  start_with_addresses();
  EXPECT_EQ(fingerprint(), first);
}

TEST_F(Discovery, AnEmptyOrFailedAnswerKeepsTheRing) {
  publish({a_record("fleet", 0), a_record("fleet", 1)});
  Wire client = start_with_addresses().connect();
  client.set("k", "v");
  const auto failures = [this] { return metric(admin_, R"(mcring_discovery_failures_total{pool="main"})"); };
  for (const bool answers : {true, false}) {
    publish({});
    if (!answers) dns_.reset();
    wait_until("look-ups fail", [&, before = failures()] { return failures() > before + 1; });
    EXPECT_EQ(client.get("k"), "v");
  }
  EXPECT_EQ(occurrences(proxy_->log(), "cannot discover servers"), 1);
}

TEST_F(Discovery, APoolThatIsRenamedWhileThereIsNoAnswerKeepsItsServers) {
  publish({a_record("fleet", 0), a_record("fleet", 1)});
  Wire client = start_with_addresses().connect();
  client.set("k", "v");
  publish({});
  std::string yaml = read_file(proxy_->file());
  ASSERT_THAT(proxy_->reload(yaml.replace(yaml.find("main:"), 4, "renamed")),
              HasSubstr("pool renamed added"));
  EXPECT_EQ(client.get("k"), "v");
}

TEST_F(Discovery, StartsWithNoAnswerAndHeals) {
  publish({});
  Wire client = start_with_addresses().connect();
  EXPECT_THAT(client.set("k", "v"), StartsWith("SERVER_ERROR"));
  EXPECT_EQ(http(admin_, "GET /readyz").status, 503);
  publish({a_record("fleet", 0)});
  proxy_->wait_for_log("added, by discovery");
  EXPECT_EQ(client.set("k", "v"), "STORED");
}

TEST_F(Discovery, AReloadThatWaitsForASilentResolverHoldsUpNothingElse) {
  const Descriptor silent(socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  const Endpoint endpoint = resolve_literal(resolver_).endpoints.at(0);
  ASSERT_EQ(bind(silent.get(), endpoint.data(), endpoint.size()), 0);
  std::string yaml = Layout{{server(0)}, {kPatient, kQuickProbes}, {}, listen_}.yaml();
  Wire client = proxy_.emplace(yaml, listen_).connect();
  servers_[0].kill();
  client.get("k");
  proxy_->wait_for_log("ejected");

  for (const char* pool : {"one", "two"}) {
    yaml += fmt::format("  {0}: {{listen: '{1}', discover: {{name: '{0}.test:1', resolver: '{2}'}}}}\n", pool,
                        free_address().text(), resolver_.text());
  }
  write_file(proxy_->file(), yaml);
  proxy_->process().signal(SIGHUP);
  wait_until("DNS is asked", [&silent] { return recv(silent.get(), nullptr, 0, MSG_DONTWAIT) == 0; });
  servers_[0].start();
  proxy_->wait_for_log("reloaded");
  EXPECT_LT(proxy_->log().find("is back"), proxy_->log().find("cannot discover servers"));
  EXPECT_EQ(occurrences(proxy_->log(), "cannot discover servers"), 2);
}

TEST_F(Discovery, AServiceRecordsTargetKeepsItsKeysAtANewAddress) {
  publish({srv_record("one"), srv_record("two"), a_record("one", 0), a_record("two", 1)});
  start("_memcache._tcp.fleet.test");
  const std::string before = fingerprint();
  publish({srv_record("two"), srv_record("one"), a_record("one", 0), a_record("two", 2)});
  proxy_->wait_for_log(fmt::format("moved from {} to {}", server(1).text(), server(2).text()));
  EXPECT_EQ(fingerprint(), before);
}

}  // namespace
}  // namespace mcring::testing
