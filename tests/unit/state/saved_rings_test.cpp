#include "state/saved_rings.h"

#include <gtest/gtest.h>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <set>

namespace mcring {
namespace {

using placement::find_dialect;

TEST(SavedRings, KeepEveryOptionAndEachOneShowsInTheFingerprint) {
  const placement::Dialect* weighted = find_dialect("mcrouter-weighted-ch3");
  const placement::Dialect* ring = find_dialect("memcached-proxy-ring");
  const placement::Dialect* thanos = find_dialect("thanos-jump");
  const std::vector<placement::Spec> specs = {
      {weighted},
      {.dialect = weighted, .hash_salt = "sél"},
      {.dialect = weighted, .hashes_routing_prefix = true},
      {ring},
      {.dialect = ring, .vnodes = 256},
      {.dialect = ring, .hash_seed = ""},
      {.dialect = ring, .hash_stop = "|#|"},
      {.dialect = ring, .ring_mode = placement::RingMode::evcache},
      {thanos},
      {.dialect = thanos, .server_order = placement::ServerOrder::listed},
      {.dialect = find_dialect("bounded"), .max_load = 1.1}};
  std::set<uint64_t> fingerprints;
  for (const placement::Spec& spec : specs) {
    for (const double chance : {1.0, spec.dialect == weighted ? 0.1 + 0.2 : 1.0}) {
      const placement::Placement saved(spec, {{{"b", 1}, 1, "", chance}, {{"a", 1}}});
      const auto read = ring_from_json(boost::json::parse(serialize(ring_to_json(saved))));
      EXPECT_EQ(read->spec(), spec);
      EXPECT_EQ(read->members(), saved.members());
      fingerprints.insert(read->fingerprint());
    }
  }
  EXPECT_EQ(fingerprints.size(), specs.size() + 3);
}

TEST(SavedRings, OneWithoutOptionsIsWrittenAsBefore) {
  EXPECT_EQ(serialize(ring_to_json({{find_dialect("vnode")}, {{{"a", 1}}}})),
            R"({"placement":"vnode","hash":null,"hash_tag":"","vnodes":256,"label_format":"spymemcached",)"
            R"("key_type":"str","members":[{"address":["a",1],"weight":1,"name":""}]})");
}

}  // namespace
}  // namespace mcring
