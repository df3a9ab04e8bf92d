// A StatefulSet behind a headless Service, played by real servers that come back at other addresses.
#include "integration/fixture.h"
#include "integration/versions.h"
#include "support/certificates.h"
#include "support/dns_server.h"
#include "support/http.h"
#include "support/recorded_load.h"

namespace mcring::testing {
namespace {

namespace fs = std::filesystem;

class Kubernetes : public ::testing::Test {
 protected:
  static constexpr size_t kKeys = 300;

  Kubernetes() {
    for (size_t i = 0; i < pods_.size(); ++i) {
      addresses_[i] = free_address();
      create(i);
    }
  }

  static std::string name(size_t pod) { return fmt::format("pod-{}.fleet.test", pod); }
  Address target(size_t pod) const { return {name(pod), addresses_[pod].port}; }

  void start(const std::string& discover = "", const std::string& pool = "", const std::string& top = "") {
    proxy_.emplace(
        fmt::format("admin: {}\nthreads: 2\n{}\npools:\n  main:\n    listen: {}\n    placement: "
                    "vnode\n    {}\n    {}\n    {}\n"
                    "    discover: {{name: '{}', interval: 20ms, resolver: '{}', {}}}\n",
                    admin_.text(), top, listen_.text(), kPatient, without_idle_probes(kQuickProbes, ""), pool,
                    DnsServer::kService, dns_->address().text(), discover),
        listen_);
  }

  // A pod gets another of this process's three loopback addresses each time.
  void create(size_t pod, const std::vector<std::string>& flags = {}) {
    std::string& host = addresses_[pod].host;
    const int second = std::stoi(host.substr(4));
    host = fmt::format("127.{}{}", second < 192 ? second + 64 : second - 128, host.substr(host.find('.', 4)));
    pods_[pod].emplace(flags, addresses_[pod]);
    dns_->publish(name(pod), addresses_[pod]);
  }
  void remove(size_t pod) {
    dns_->withdraw(name(pod));
    pods_[pod].reset();
    proxy_->wait_for_state(target(pod), "ejected");
    wait_until("DNS is asked again", [&] { return !server_json(pod).at("listed").as_bool(); });
  }
  void bring_back(size_t pod) {
    create(pod);
    proxy_->wait_for_state(target(pod), "up");
  }

  boost::json::value server_json(size_t index) const {
    return http(admin_, "GET /status.json").json().at_pointer(fmt::format("/pools/main/servers/{}", index));
  }
  void expect_no_ring_edit() const {
    EXPECT_THAT(proxy_->log(), Not(AnyOf(HasSubstr("new owner"), HasSubstr("removed"))));
  }

  std::optional<DnsServer> dns_{std::in_place};
  std::array<Address, 3> addresses_;
  std::array<std::optional<Memcached>, 3> pods_;
  const Address admin_ = free_address();
  const Address listen_ = free_address();
  std::optional<RunningProxy> proxy_;
};

TEST_F(Kubernetes, ARollingRestartUnderLoadGivesNoStaleReadAndNoRingEdit) {
  start();
  RecordedLoad load(listen_, {.keys = 200}, 1);
  for (size_t turn = 0; turn < 2 * pods_.size(); ++turn) {
    load.wait_for_pipelines(200);
    remove(turn % pods_.size());
    load.wait_for_pipelines(200);
    bring_back(turn % pods_.size());
  }
  load.wait_for_pipelines(200);
  const std::vector<Operation> history = load.finish();
  EXPECT_THAT(violations(history), ::testing::IsEmpty());
  EXPECT_GT(proxy_->stat("hits"), history.size() / 10);
  EXPECT_GT(proxy_->stat("failovers"), 0);
  EXPECT_EQ(occurrences(proxy_->log(), " moved from "), 2 * pods_.size());
  expect_no_ring_edit();
}

TEST_F(Kubernetes, APodThatIsRecreatedTwiceLeavesNothingStale) {
  start("", "handover: {window: 0s}");
  write_version(*proxy_, kKeys, "v1");
  remove(0);
  write_version(*proxy_, kKeys, "v2");
  EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"v2", kKeys}}));
  bring_back(0);
  write_version(*proxy_, kKeys, "v3");
  const size_t own = pods_[0]->stat("curr_items");
  remove(0);
  EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"", own}, {"v3", kKeys - own}}));
  expect_no_ring_edit();
}

TEST_F(Kubernetes, NorDoesOneThatIsGoneForLongerThanTheGrace) {
  start("grace: 0s", "handover: {window: 0s}");
  for (size_t round = 1; round <= 2; ++round) {
    dns_->withdraw(name(0));
    pods_[0].reset();
    proxy_->wait_for_log("removed, by discovery", round);
    EXPECT_FALSE(read_versions(*proxy_, kKeys).contains("while gone"));
    write_version(*proxy_, kKeys, "while gone");
    create(0);
    proxy_->wait_for_log("added, by discovery", round);
    proxy_->wait_for_state(target(0), "up");
    write_version(*proxy_, kKeys, "when back");
  }
  EXPECT_GT(proxy_->stat("old_copies"), 0);
}

TEST_F(Kubernetes, AServerThatLeavesDnsButGoesOnAnsweringHandsItsKeysOver) {
  start();
  write_version(*proxy_, kKeys, "v");
  dns_->withdraw(name(2));
  proxy_->wait_for_log(target(2).text() + " removed, by discovery");
  EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"v", kKeys}}));
  EXPECT_GT(proxy_->stat("handovers"), 0);
}

TEST_F(Kubernetes, AStrangerOnAPodsOldAddressIsLeftAlone) {
  start();
  write_version(*proxy_, kKeys, "ours");
  remove(0);
  const Memcached stranger({}, addresses_[0]);
  Wire direct = stranger.connect();
  for (size_t i = 0; i < kKeys; ++i) direct.set(fmt::format("key{}", i), "theirs");
  for (const bool is_back : {false, true}) {
    if (is_back) bring_back(0);
    EXPECT_FALSE(read_versions(*proxy_, kKeys).contains("theirs"));
    write_version(*proxy_, kKeys, "ours");
  }
  EXPECT_EQ(server_json(0).at("address").as_string(), addresses_[0].text());
  EXPECT_EQ(direct.stats().at("curr_items"), std::to_string(kKeys));
  EXPECT_EQ(direct.stats().at("cmd_get"), "0");
}

TEST_F(Kubernetes, ACertificateIsCheckedAgainstTheTargetsName) {
  const Certificate authority;
  for (size_t pod = 0; pod < pods_.size(); ++pod) {
    const Certificate own(&authority, "DNS:" + name(pod == 2 ? 0 : pod));
    create(pod, {"-Z", "-o", fmt::format("ssl_chain_cert={},ssl_key={}", own.file, own.key_file)});
  }
  start("", fmt::format("server_tls: {{enabled: true, ca: {}}}", authority.file));
  read_versions(*proxy_, kKeys);
  proxy_->wait_for_state(target(2), "ejected");
  EXPECT_THAT(proxy_->log(), HasSubstr("hostname mismatch"));
  write_version(*proxy_, kKeys, "v");
  EXPECT_EQ(proxy_->stat("servers_ejected"), 1);
}

TEST_F(Kubernetes, AHundredTargetsAreResolvedSideBySide) {
  dns_.emplace(50ms);
  for (size_t pod = 0; pod < 100; ++pod) dns_->publish(name(pod), addresses_[0]);
  start();
  const boost::json::value status = http(admin_, "GET /status.json").json();
  const boost::json::array& servers = status.at_pointer("/pools/main/servers").as_array();
  ASSERT_EQ(servers.size(), 100);
  for (const boost::json::value& server : servers)
    EXPECT_EQ(server.at("address").as_string(), addresses_[0].text());
}

TEST_F(Kubernetes, AProxyThatRestartsWhileAPodIsGoneKeepsTheRing) {
  start("", "", "state_dir: " + scratch_path("state").string());
  remove(1);
  write_version(*proxy_, kKeys, "v");
  proxy_->restart(SIGKILL);
  EXPECT_EQ(proxy_->stat("servers"), 3);
  EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"v", kKeys}}));
  bring_back(1);
  expect_no_ring_edit();
}

// The kubelet writes each version into a folder of its own, and swaps the link `..data`.
class ConfigMap : public ThreeServers {
 protected:
  void publish(const std::string& yaml) {
    const fs::path version = folder_ / fmt::format("..{}", ++versions_);
    fs::create_directories(version);
    write_file(version / "proxy.yaml", yaml);
    fs::create_directory_symlink(version.filename(), folder_ / "..data_tmp");
    fs::rename(folder_ / "..data_tmp", folder_ / "..data");
  }
  void start_with(std::vector<std::string> flags) {
    layout_.top_keys.push_back("admin: " + admin_.text());
    publish(layout_.yaml());
    fs::create_symlink("..data/proxy.yaml", folder_ / "proxy.yaml");
    flags.insert(flags.end(), {"-c", folder_ / "proxy.yaml"});
    proxy_.emplace("", layout_.listen, flags);
    layout_.servers.pop_back();
  }
  void wait_until_current_is(double value) const {
    wait_until("the metric follows", [&] { return metric(admin_, "mcring_config_current") == value; });
  }

  const fs::path folder_ = scratch_path("config");
  const Address admin_ = free_address();
  int versions_ = 0;
};

TEST_F(ConfigMap, ASwappedLinkIsReloadedAndABadFileOnlyOnce) {
  start_with({"--watch-config"});
  publish("pools: [");
  proxy_->wait_for_log("reload failed");
  wait_until_current_is(0);
  publish(layout_.yaml());
  proxy_->wait_for_log("reloaded");
  EXPECT_EQ(proxy_->stat("servers"), 2);
  EXPECT_EQ(proxy_->stat("failed_reloads"), 1);
  wait_until_current_is(1);
}

TEST_F(ConfigMap, TheKeyDoesTheSameAsTheFlag) {
  layout_.top_keys.emplace_back("watch_config: true");
  start_with({});
  publish(layout_.yaml());
  proxy_->wait_for_log("reloaded");
  EXPECT_EQ(proxy_->stat("servers"), 2);
}

TEST_F(ConfigMap, WithoutEitherTheMetricSaysThatTheFileIsNotBeingServed) {
  start_with({});
  EXPECT_EQ(metric(admin_, "mcring_config_current"), 1);
  publish(layout_.yaml());
  wait_until_current_is(0);
  EXPECT_EQ(proxy_->stat("servers"), 3);
  proxy_->process().signal(SIGHUP);
  wait_until_current_is(1);
}

}  // namespace
}  // namespace mcring::testing
