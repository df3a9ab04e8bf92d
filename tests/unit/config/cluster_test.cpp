#include <gmock/gmock.h>

#include "config/advice.h"
#include "config/describe.h"
#include "config/load.h"
#include "security/keyring.h"
#include "support/process.h"

namespace mcring::config {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

class ClusterKeys : public ::testing::Test {
 protected:
  // The section comes last, since the pools' defaults must not depend on its place.
  static Loaded load(const std::string& cluster, const std::string& pool_key = "") {
    return load_text("pools:\n  main:\n    listen: 127.0.0.1:1\n    servers: [a, b, c]\n    " + pool_key +
                         "\n" + (cluster.empty() ? "" : "cluster: " + cluster + "\n"),
                     "f");
  }

  static Config valid(const std::string& cluster, const std::string& pool_key = "") {
    const Loaded result = load(cluster, pool_key);
    EXPECT_THAT(result.report.errors(), IsEmpty());
    return result.config.value();
  }

  static std::vector<std::string> advice(const std::string& cluster, const std::string& pool_key) {
    const Config config = valid(cluster, pool_key);
    Report report("f");
    advise(config, config.pools[0], nullptr, report);
    return report.warnings();
  }
};

TEST_F(ClusterKeys, AreRead) {
  const Cluster cluster =
      valid("&c {etcd: [a, 'b:1', '[::1]'], name: east, lease: 1m, on_lost_contact: miss}").cluster;
  EXPECT_EQ(cluster.etcd, (std::vector<placement::Address>{{"a", 2379}, {"b", 1}, {"::1", 2379}}));
  EXPECT_EQ(cluster.name, "east");
  EXPECT_EQ(cluster.lease, 60s);
  EXPECT_EQ(cluster.on_lost_contact, OnLostContact::miss);
  EXPECT_FALSE(cluster.tls);
}

TEST_F(ClusterKeys, AnyTlsSectionTurnsTlsOnUnlessItSaysOtherwise) {
  for (const std::string tls : {"{}", "null", "{enabled: true}", "{ca: x}"})
    EXPECT_TRUE(valid("{etcd: a, tls: " + tls + "}").cluster.tls) << tls;
  EXPECT_FALSE(valid("{etcd: a, tls: {enabled: false, ca: x}}").cluster.tls);
}

TEST_F(ClusterKeys, MistakesSayWhatToWrite) {
  const std::pair<std::string, std::string> cases[] = {
      {"{name: x}", "cluster: there is no etcd key"},
      {"null", "cluster: there is no etcd key"},
      {"a", "such as \"etcd: ...\""},
      {"{etcd: []}", "the list is empty"},
      {"{etcd: 'http://a:2379/'}", "is a URL; write \"a:2379\""},
      {"{etcd: ['https://a']}", R"(write "a", and "tls: {enabled: true}")"},
      {"{etcd: 'a:1,b:1'}", "write them as a list"},
      {"{etcd: /run/etcd}", "over TCP"},
      {"{etcd: a, name: x/y}", "leave out the /"},
      {"{etcd: a, lease: 1s}", "use 2s to 10m"},
      {"{etcd: a, lease: 2.5s}", "whole seconds; write 3s"},
      {"{etcd: a, tls: {key: k}}", "cluster.tls: there is no cert key"},
      {"{etcd: a, tls: {cer: k}}", R"(cluster.tls: unknown key "cer"; change it to "cert")"},
      {"{etcd: a, auth: {}}", "cluster.auth: there is no file key"},
      {"{etcd: a}\ncluster.tls.ca: x", "write it as \"cluster: {tls: {ca: ...}}\""},
  };
  for (const auto& [cluster, message] : cases)
    EXPECT_THAT(load(cluster).report.errors(), ElementsAre(HasSubstr(message))) << cluster;
}

TEST_F(ClusterKeys, ChangeThePoolsDefaults) {
  const Pool member = valid("{etcd: a}", "replicas: {copies: 3}").pools[0];
  EXPECT_EQ(member.on_overflow, OnOverflow::flush);
  EXPECT_EQ(member.write_acks_of(3), 3);
  const Pool alone = valid("", "replicas: {copies: 3}").pools[0];
  EXPECT_EQ(alone.on_overflow, OnOverflow::stay_out);
  EXPECT_EQ(alone.write_acks_of(3), 2);
  EXPECT_EQ(valid("", "replicas: {copies: 3, write_acks: all}").pools[0].write_acks, kAllCopies);
}

TEST_F(ClusterKeys, ConvertNestsThemAndGoesByTheirDefaults) {
  const Config config = valid("{etcd: a, tls: {ca: x}, auth: {file: y}}",
                              "repair: {on_overflow: stay_out}\n    replicas: {write_acks: all}");
  EXPECT_THAT(to_yaml(config), ::testing::StartsWith(R"(cluster:
  etcd: "a:2379"
  tls:
    enabled: true
    ca: x
  auth:
    file: y
pools:
  main:
    listen: "127.0.0.1:1"
    repair:
      on_overflow: stay_out
    servers:
)"));
  EXPECT_THAT(changes(config, load_text(to_yaml(config), "f").config.value()), IsEmpty());
}

TEST_F(ClusterKeys, NeedARestart) {
  EXPECT_THAT(changes(valid("{etcd: a, tls: {ca: x}}"), valid("{etcd: a, tls: {ca: y}}")),
              ElementsAre("cluster.tls.ca changed from x to y, which needs a restart to take effect"));
}

TEST_F(ClusterKeys, WarnOnceOfTooFewAcknowledgementsAndOfALeadTime) {
  EXPECT_THAT(advice("{etcd: a}", "replicas: {copies: 3, read_from: least_loaded}"), IsEmpty());
  EXPECT_THAT(advice("{etcd: a}", "replicas: {copies: 2, write_acks: majority}"), IsEmpty());
  EXPECT_THAT(advice("{etcd: a}", "replicas: {copies: 3, write_acks: 2, read_from: least_loaded}"),
              ElementsAre(HasSubstr("2 of 3 copies")));
  EXPECT_THAT(advice("{etcd: a}", "handover: {lead_time: 1s}"), ElementsAre(HasSubstr("no effect")));
  EXPECT_THAT(advice("", "handover: {lead_time: 1s}"), IsEmpty());
}

TEST_F(ClusterKeys, TheirFilesAreLoaded) {
  Config config = valid("{etcd: a, tls: {}, auth: {file: " + testing::file_with("me:two words\n") + "}}");
  Report report("f");
  security::load_keyrings(config, security::Purpose::serve, report);
  EXPECT_THAT(report.errors(), IsEmpty());
  EXPECT_NE(config.cluster.keyring->server_tls, nullptr);
  EXPECT_EQ(config.cluster.keyring->etcd_login.value().password, "two words");

  config = valid("{etcd: a, tls: {ca: missing.pem}}");
  security::load_keyrings(config, security::Purpose::reach_servers, report);
  EXPECT_THAT(report.errors(), IsEmpty());
  security::load_keyrings(config, security::Purpose::check, report);
  EXPECT_THAT(report.errors(), ElementsAre(HasSubstr("cluster.tls.ca: missing.pem: cannot read the file")));
}

}  // namespace
}  // namespace mcring::config
