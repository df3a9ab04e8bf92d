#include <gmock/gmock.h>

#include "config/describe.h"
#include "config/load.h"

namespace mcring::config {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

Loaded pool_with(const std::string& keys) {
  return load_text("pools: {main: {listen: '127.0.0.1:1', " + keys + "}}", "f");
}

TEST(PlacementKeys, SurviveConvert) {
  for (const char* keys : {"servers: ['a:1:0.25', {address: b, weight: 0}, '/run/c:0.5', d], placement: "
                           "mcrouter-weighted-ch3, hash_salt: ' s '",
                           "servers: [a], vnodes: 256, hash_seed: '', placement: memcached-proxy-ring, "
                           "ring_mode: evcache, hash_stop: '|#|'",
                           "servers: [a], server_order: listed, placement: thanos-jump",
                           "servers: [a], placement: bounded, max_load: 1.25"}) {
    const Loaded first = pool_with(keys);
    ASSERT_THAT(first.report.errors(), IsEmpty());
    EXPECT_THAT(first.report.warnings(), IsEmpty());
    const Pool again = load_text(to_yaml(*first.config), "f").config.value().pools[0];
    EXPECT_EQ(again.placement, first.config->pools[0].placement) << keys;
    EXPECT_EQ(again.servers, first.config->pools[0].servers) << keys;
    EXPECT_NE(again.placement, placement::Spec{again.placement.dialect}) << keys;
  }
}

TEST(PlacementKeys, AMistakeNamesItsCause) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"servers: [{address: a, weight: 0.5}]", "or placement mcrouter-weighted-ch3"},
      {"servers: ['a:1:2'], placement: mcrouter-weighted-ch3", "weight \"2\" is not a number from 0 to 1"},
      {"servers: [a, b, a], placement: mcrouter-ch3", "to hold both positions, give this one a name"},
      {"servers: [a], placement: mcrouter-ch3, hash: md5", "use one of: murmur64a"},
      {"servers: [a], placement: bounded, max_load: 1", "not a number from 1.01 to 10"},
      {"servers: [a], placement: memcached-proxy-jump, hash_stop: x", "2 to 5 bytes"},
      {"servers: [a], placement: memcached-proxy-jump, hash_stop: xx, hash_tag: '{}'", "one filter"},
      {"servers: [a], placement: memcached-proxy-jump, hash_seed: ", "the value is missing"},
      {"servers: [a], placement: memcached-proxy-ring, ring_mode: ketama, vnodes: 50", "a multiple of 4"},
      {"servers: [mc7, mc1, mc007], placement: thanos-jump", "have no natural order"},
      {"servers: [mc9, mc10, mc50000000000000000000], placement: thanos-jump", "have no natural order"},
      {"discover: mc.example, placement: gomemcache", "depends on the servers' order"},
  };
  for (const auto& [keys, cause] : cases)
    EXPECT_THAT(pool_with(keys).report.errors(), ElementsAre(HasSubstr(cause))) << keys;
}

TEST(PlacementKeys, OneThatDoesNothingGetsAWarning) {
  for (const std::string key : {"hash_salt: s", "hash_seed: s", "hash_stop: ss", "hash_routing_prefix: true",
                                "ring_mode: ketama", "server_order: natural", "max_load: 2"})
    EXPECT_THAT(pool_with("servers: [a], " + key).report.warnings(),
                ElementsAre(HasSubstr("no effect on placement libketama")));
}

TEST(PlacementKeys, ServersThatAreSortedMayComeFromDns) {
  for (const std::string keys :
       {"placement: thanos-jump", "placement: gomemcache, server_order: bytewise", "placement: bounded"})
    EXPECT_THAT(pool_with("discover: mc.example, " + keys).report.errors(), IsEmpty());
}

TEST(PlacementKeys, McroutersFileIsToldApartFromOursInJson) {
  EXPECT_THAT(load_text("// mcrouter\n{\"pools\": {}, \"route\": \"NullRoute\",}", "f").report.errors(),
              ElementsAre(HasSubstr("run `mcring convert -c f`")));
  EXPECT_THAT(
      load_text(R"({"pools": {"route": {"listen": "127.0.0.1:1", "servers": ["a"], "timout": "1s"}}})", "f")
          .report.errors(),
      ElementsAre(HasSubstr("unknown key \"timout\"")));
}

}  // namespace
}  // namespace mcring::config
