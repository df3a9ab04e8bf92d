#include "support/vectors.h"

#include <fmt/format.h>
#include <gmock/gmock.h>

#include <boost/json/serialize.hpp>

#include "config/load.h"
#include "placement/placement.h"

namespace mcring::placement {
namespace {

namespace json = boost::json;

// The pool that a user would write for the case, so that the keys of the file are checked too.
std::string pool_for(const std::string& dialect, const json::object& test) {
  std::string yaml = fmt::format("pools:\n  main:\n    listen: 127.0.0.1:1\n    placement: {}\n", dialect);
  const std::map<std::string, std::string> renamed{
      {"salt", "hash_salt"}, {"seed", "hash_seed"}, {"points", "vnodes"}, {"order", "server_order"}};
  const std::set<std::string> others{"name", "servers", "expect", "weights", "observed"};
  for (const auto& field : test) {
    const std::string key(field.key());
    if (!others.contains(key))
      yaml += fmt::format("    {}: {}\n", renamed.contains(key) ? renamed.at(key) : key,
                          json::serialize(field.value()));
  }
  yaml += "    servers:\n";
  const json::array& servers = test.at("servers").as_array();
  for (size_t i = 0; i < servers.size(); ++i) {
    const json::object& server = servers[i].as_object();
    const Address address{std::string(server.at("host").as_string()),
                          server.at("port").to_number<uint16_t>()};
    // Weights start at 1 here; libmemcached reads 0 as 1.
    double weight = std::max(1.0, server.at("weight").to_number<double>());
    if (const json::value* weights = test.if_contains("weights"))
      weight = i < weights->as_array().size() ? weights->at(i).to_number<double>() : 0.5;
    yaml += fmt::format(
        "      - {{address: \"{}\", weight: {}{}}}\n", address.text(), weight,
        server.contains("name") ? fmt::format(", name: {}", json::serialize(server.at("name"))) : "");
  }
  return yaml;
}

// Returns how many cases it checked.
size_t expect_as_observed(const std::string& folder, const std::string& dialect, size_t key_count) {
  const std::vector<std::string> keys = testing::vector_keys(folder);
  EXPECT_EQ(keys.size(), key_count);
  size_t cases = 0;
  for (const json::value& test : testing::vector_cases(folder, dialect)) {
    if (test.as_object().contains("down")) continue;
    ++cases;
    const config::Loaded loaded = config::load_text(pool_for(dialect, test.as_object()), "f");
    EXPECT_THAT(loaded.report.errors(), ::testing::IsEmpty()) << test.at("name");
    const config::Pool& pool = loaded.config.value().pools[0];
    const Placement placement(pool.placement, pool.servers);
    size_t misplaced = 0;
    for (size_t i = 0; i < keys.size(); ++i) {
      if (placement.owner(keys[i]) != test.at("expect").at(i).to_number<uint32_t>()) ++misplaced;
    }
    EXPECT_EQ(misplaced, 0) << dialect << " " << test.at("name");
  }
  return cases;
}

class Vectors : public ::testing::TestWithParam<std::string> {};

TEST_P(Vectors, PlaceEveryKeyAsTheOriginalDid) {
  EXPECT_GE(expect_as_observed("", GetParam(), 1000), GetParam() == "xmemcached" ? 4 : 7);
}

TEST(MarkedVectors, PrefixesAndStopsAreLeftOutAsTheOriginalDid) {
  for (const char* dialect : {"mcrouter-ch3", "mcrouter-weighted-ch3", "mcrouter-crc32",
                              "memcached-proxy-jump", "memcached-proxy-ring"})
    EXPECT_GE(expect_as_observed("marked/", dialect, 296), 2);
}

std::vector<std::string> all_but_random() {
  std::vector<std::string> names;
  for (const Dialect& dialect : dialects()) {
    if (dialect.method != Method::random) names.emplace_back(dialect.name);
  }
  return names;
}

INSTANTIATE_TEST_SUITE_P(Placement, Vectors, ::testing::ValuesIn(all_but_random()), [](const auto& test) {
  std::string name = test.param;
  std::ranges::replace(name, '-', '_');
  return name;
});

}  // namespace
}  // namespace mcring::placement
