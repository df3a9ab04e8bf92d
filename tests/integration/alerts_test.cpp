// Keeps the rules, their cases, the manual and the proxy's metrics in step.
#include <yaml-cpp/yaml.h>

#include <boost/algorithm/string/case_conv.hpp>
#include <regex>
#include <set>

#include "integration/fixture.h"
#include "support/http.h"

namespace mcring::testing {
namespace {

constexpr auto kAlertRules = MCRING_SOURCE "/packaging/monitoring/alerts.yaml";
constexpr auto kAlertCases = MCRING_SOURCE "/tests/data/alerts_test.yaml";

std::map<std::string, YAML::Node> alert_rules() {
  std::map<std::string, YAML::Node> rules;
  for (const YAML::Node& group : YAML::LoadFile(kAlertRules)["groups"]) {
    for (const YAML::Node& rule : group["rules"]) rules.emplace(rule["alert"].as<std::string>(), rule);
  }
  return rules;
}

std::set<std::string> alert_names() {
  std::set<std::string> names;
  for (const auto& [name, rule] : alert_rules()) names.insert(name);
  return names;
}

std::set<std::string> distinct_groups_in(const std::string& text, const std::string& pattern) {
  const std::regex regex(pattern);
  return {std::sregex_token_iterator(text.begin(), text.end(), regex, 1), {}};
}

TEST(Alerts, FireWhenTheyShouldAndNotOtherwise) {
  const Finished rules = run({"promtool", "test", "rules", kAlertCases});
  EXPECT_EQ(rules.status, 0) << rules.output << rules.errors;
}

TEST(Alerts, EachHasACaseThatFiresAndOneThatDoesNot) {
  std::set<std::string> firing;
  std::set<std::string> quiet;
  for (const YAML::Node& test : YAML::LoadFile(kAlertCases)["tests"]) {
    for (const YAML::Node& check : test["alert_rule_test"])
      (check["exp_alerts"].IsDefined() ? firing : quiet).insert(check["alertname"].as<std::string>());
  }
  EXPECT_EQ(firing, alert_names());
  EXPECT_EQ(quiet, alert_names());
}

TEST(Alerts, EachLinksToItsOwnSectionOfTheManual) {
  const std::string manual = read_file(MCRING_SOURCE "/docs/alerts.md");
  EXPECT_EQ(distinct_groups_in(manual, "\n### (\\w+)"), alert_names());
  for (const auto& [name, rule] : alert_rules()) {
    EXPECT_EQ(rule["annotations"]["runbook"].as<std::string>(),
              "docs/alerts.md#" + boost::to_lower_copy(name));
    EXPECT_THAT(boost::to_lower_copy(manual),
                HasSubstr(fmt::format("### {}\n\n{}.", boost::to_lower_copy(name),
                                      rule["labels"]["severity"].as<std::string>())));
  }
}

// A unit test checks the names of a cluster's metrics.
TEST(Alerts, UseOnlyMetricsThatTheProxyHas) {
  const Memcached server;
  const Address admin = free_address();
  const RunningProxy proxy(Layout{.servers = {server.address()}, .top_keys = {"admin: " + admin.text()}});
  EXPECT_THAT(
      distinct_groups_in(http(admin, "GET /metrics").body, "# TYPE (\\w+)"),
      ::testing::IsSupersetOf(distinct_groups_in(read_file(kAlertRules), "(mcring_(?!cluster_)\\w+)")));
}

}  // namespace
}  // namespace mcring::testing
