#include <gtest/gtest.h>

#include <boost/json/parse.hpp>
#include <boost/json/value.hpp>
#include <sstream>

#include "placement/placement.h"
#include "support/process.h"

namespace mcring::placement {
namespace {

namespace json = boost::json;
const std::string kFolder = MCRING_SOURCE "/tests/data/placement/";

std::string text(const json::object& object, std::string_view key) {
  return object.contains(key) ? std::string(object.at(key).as_string()) : "";
}

Placement placement_of(const std::string& dialect, const json::object& test) {
  Spec spec{find_dialect(dialect), find_key_hash(text(test, "hash")), text(test, "hash_tag")};
  EXPECT_NE(spec.hash, nullptr);
  if (test.contains("vnodes")) spec.vnodes = test.at("vnodes").to_number<uint32_t>();
  if (text(test, "label_format") == "libmemcached") spec.label_format = LabelFormat::libmemcached;
  if (text(test, "key_type") == "bytes") spec.key_type = KeyType::bytes;
  std::vector<Member> members;
  for (const json::value& server : test.at("servers").as_array()) {
    // Weights start at 1 here; libmemcached reads 0 as 1.
    members.push_back({{text(server.as_object(), "host"), server.at("port").to_number<uint16_t>()},
                       std::max(1U, server.at("weight").to_number<uint32_t>()),
                       text(server.as_object(), "name")});
  }
  return {spec, members};
}

class Vectors : public ::testing::TestWithParam<std::string> {};

TEST_P(Vectors, PlaceEveryKeyAsTheOriginalDid) {
  std::vector<std::string> keys;
  std::istringstream lines(testing::read_file(kFolder + "keys.txt"));
  for (std::string key; getline(lines, key);) keys.push_back(key);
  ASSERT_EQ(keys.size(), 1000);

  const json::value file = json::parse(testing::read_file(kFolder + GetParam() + ".json"));
  size_t cases = 0;
  for (const json::value& test : file.at("cases").as_array()) {
    if (test.as_object().contains("down")) continue;
    ++cases;
    const Placement placement = placement_of(GetParam(), test.as_object());
    size_t misplaced = 0;
    for (size_t i = 0; i < keys.size(); ++i) {
      if (placement.owner(keys[i]) != test.at("expect").at(i).to_number<uint32_t>()) ++misplaced;
    }
    EXPECT_EQ(misplaced, 0) << text(test.as_object(), "name");
  }
  EXPECT_GE(cases, 7);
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
