// The proxy against a plain memcached, in each way of routing.
#include "integration/fixture.h"
#include "support/etcd_servers.h"
#include "support/http.h"
#include "support/settings.h"

namespace mcring::testing {
namespace {

struct Mode {
  std::string name;
  std::vector<std::string> keys;
  std::vector<std::string> reaches;  // statistics that must rise
  bool hands_over = false;
};

std::ostream& operator<<(std::ostream& out, const Mode& mode) { return out << mode.name; }

// Makes the proxy the only member of a cluster, whose lease is too long to lapse.
std::string cluster_on(const EtcdServers& etcd) {
  return fmt::format("cluster: {{etcd: [\"{}\"], lease: 60s}}", etcd.address().text());
}

class Conformance : public ThreeServers, public ::testing::WithParamInterface<Mode> {
 protected:
  bool has_meta() const { return a_.has(protocol::Feature::meta); }
  Address start_in_mode() {
    std::vector<std::string> keys = GetParam().keys;
    keys.push_back(kPatient);
    start(keys);
    if (GetParam().hands_over) {
      layout_.pool_keys.emplace_back("placement: rendezvous");
      expect_handover(proxy_->reload(layout_.yaml()));
    }
    return proxy_->address();
  }
  virtual void expect_handover(const std::string& news) {
    EXPECT_THAT(news, AnyOf(HasSubstr("handing them over"), HasSubstr("keys start to move in")));
  }

  void compare_with_one_memcached();
  void run_memccapable();
};

class ClusterConformance : public Conformance {
 protected:
  ClusterConformance() {
    layout_.top_keys.insert(layout_.top_keys.end(), {cluster_on(etcd_), "admin: " + admin_.text()});
  }
  void TearDown() override { proxy_.reset(); }

  void expect_handover(const std::string& /*news*/) override {
    proxy_->wait_for_log("the cluster has a new ring");
    wait_until("the edit has settled", [this] { return metric(admin_, "mcring_cluster_step_running") == 0; });
  }

  const EtcdServers etcd_;
  const Address admin_ = free_address();
};

void Conformance::compare_with_one_memcached() {
  // memcached's flush_all skips an item that its LRU thread has locked just then, so that thread is off.
  const std::vector<std::string> flags{"-o", "no_lru_maintainer"};
  const Memcached reference(flags);
  for (Memcached* server : {&a_, &b_, &c_}) server->restart_with(flags);
  const std::string script = MCRING_SOURCE "/tests/conformance/protocol_diff.py";
  std::vector<std::string> command{"python3",     script,
                                   "--timeout",   "20",
                                   "--target",    start_in_mode().text(),
                                   "--reference", reference.address().text()};
  if (!has_meta()) command.emplace_back("--no-meta");
  const auto reaches = [](const char* name) { return std::ranges::count(GetParam().reaches, name) > 0; };
  if (reaches("cache_hits")) command.emplace_back("--warm");
  // A proxy with the first ring and one copy leaves items where the mode's proxy has to look for them.
  std::optional<RunningProxy> plain;
  if (reaches("handovers") || reaches("read_repairs"))
    command.insert(command.end(),
                   {"--side-door", plain.emplace(Layout{layout_.servers, {kPatient}}).address().text()});

  const Finished check = run(command);
  EXPECT_EQ(check.status, 0);
  EXPECT_THAT(check.output + check.errors,
              HasSubstr(has_meta() ? "200 passed, 0 failed" : "150 passed, 0 failed"));
  for (const std::string& name : GetParam().reaches) EXPECT_GT(proxy_->stat(name), 10) << name;
  if (GetParam().name == "Replicas" || GetParam().name == "ReadAcks") {
    const std::string key = proxy_->key_on(b_.address());
    proxy_->connect().set(key, "v");
    wait_until("the third copy has it", [&] { return a_.connect().get(key) && c_.connect().get(key); });
  }
}

void Conformance::run_memccapable() {
  const Address address = start_in_mode();
  for (const char* protocol : {"-a", "-b"}) {
    if (protocol == "-b"s && !has_meta()) break;  // Binary commands travel as meta ones.
    const Finished check =
        run({"memccapable", protocol, "-t", "20", "-h", address.host, "-p", std::to_string(address.port)});
    EXPECT_EQ(check.status, 0) << check.errors;
    EXPECT_EQ(occurrences(check.output, "[pass]"), 27) << check.output;
  }
}

TEST_P(Conformance, CannotBeToldFromOneMemcached) { compare_with_one_memcached(); }
TEST_P(Conformance, PassesMemccapableInTextAndBinary) { run_memccapable(); }
TEST_P(ClusterConformance, CannotBeToldFromOneMemcached) { compare_with_one_memcached(); }
TEST_P(ClusterConformance, PassesMemccapableInTextAndBinary) { run_memccapable(); }

class OddCommands : public ThreeServers {
 protected:
  void expect_as_direct(const std::string& routing) {
    const Memcached reference;
    const std::string script = MCRING_SOURCE "/tests/conformance/odd_commands.py";
    const Finished check =
        run({"python3", script, "--target", start({kPatient, routing}).address().text(), "--reference",
             reference.address().text(), "--seed", std::to_string(setting("MCRING_SEED", 1)), "--pairs",
             std::to_string(setting("MCRING_FLAG_PAIRS", 100))});
    EXPECT_EQ(check.status, 0) << check.output << check.errors;
    EXPECT_THAT(check.output, HasSubstr(" commands, 0 failed"));
  }
};

TEST_F(OddCommands, AreAnsweredAsByTheServerAndHarmNobodyElse) { expect_as_direct(""); }
TEST_F(OddCommands, AndSoWithReplicas) { expect_as_direct("replicas: {copies: 2}"); }

using ClusterOddCommands = OddCommands;

TEST_F(ClusterOddCommands, AreAnsweredAsByTheServerWithReplicas) {
  const EtcdServers etcd;
  layout_.top_keys.push_back(cluster_on(etcd));
  expect_as_direct("replicas: {copies: 2}");
  EXPECT_THAT(proxy_->log(), HasSubstr("this proxy is a member"));
  proxy_.reset();
}

INSTANTIATE_TEST_SUITE_P(
    , Conformance,
    ::testing::Values(
        Mode{"Direct", {}, {"hits"}}, Mode{"Handover", {}, {"handovers"}, true},
        Mode{"LeadTime", {"handover: {lead_time: 10m}"}, {"hits"}, true},
        Mode{"Replicas", {"replicas: {copies: 3}"}, {"hits"}},
        Mode{"LeastLoaded", {"replicas: {copies: 2, read_from: least_loaded}"}, {"read_repairs"}},
        Mode{"ReadAcks", {"replicas: {copies: 3, read_acks: 2}"}, {"hits"}},
        Mode{"Cache", {"hot_keys: {cache_ttl: 10s}"}, {"cache_hits"}},
        Mode{"Everything",
             {"replicas: {copies: 2}", "hot_keys: {cache_ttl: 10s}"},
             {"handovers", "read_repairs", "cache_hits"},
             true}),
    [](const auto& test) { return test.param.name; });

INSTANTIATE_TEST_SUITE_P(, ClusterConformance,
                         ::testing::Values(Mode{"Direct", {}, {"hits"}},
                                           Mode{"Handover", {}, {"handovers"}, true},
                                           Mode{"Replicas", {"replicas: {copies: 3}"}, {"hits"}},
                                           Mode{"Everything",
                                                {"replicas: {copies: 2}", "hot_keys: {cache_ttl: 10s}"},
                                                {"handovers", "read_repairs", "cache_hits"},
                                                true}),
                         [](const auto& test) { return test.param.name; });

}  // namespace
}  // namespace mcring::testing
