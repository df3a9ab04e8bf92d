#include "mcrouter/convert.h"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <gmock/gmock.h>

#include <boost/json/serialize.hpp>
#include <regex>

#include "config/load.h"
#include "placement/placement.h"
#include "support/vectors.h"

namespace mcring::mcrouter {
namespace {

using namespace std::chrono_literals;
using ::testing::AllOf;
using ::testing::Contains;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::Not;
using ::testing::StartsWith;

// Files are written here with ' for ", and the pools are on line 1 so that the routes start on line 2.
class Conversion : public ::testing::Test {
 protected:
  static std::string with_pools(const std::string& rest) {
    return "{'pools': {'A': {'servers': ['a1:1', 'a2:1', 'a3:1']}, 'B': {'servers': ['b1:1', 'b2:1']}, 'C': "
           "{'servers': ['c1:1', 'c2:1']}},\n" +
           rest + "}";
  }
  static std::string routed(const std::string& route) { return with_pools("'route': " + route); }

  static Converted run(std::string json, const std::vector<std::string>& flags) {
    std::ranges::replace(json, '\'', '"');
    return convert(json, "f", read_flags(flags));
  }

  // Returns the pool that listens.
  const config::Pool& converts(const std::string& json, const std::vector<std::string>& flags = {}) {
    const Converted converted = run(json, flags);
    EXPECT_THAT(converted.report.errors(), IsEmpty());
    const config::Loaded loaded = config::load_text(converted.yaml.value(), "native");
    EXPECT_THAT(loaded.report.warnings(), IsEmpty());
    config_ = loaded.config.value();
    comments_ = std::regex_replace(converted.yaml->substr(0, converted.yaml->find("\n\n")),
                                   std::regex("\n#   "), " ");
    warnings_ = converted.report.warnings();
    std::erase_if(warnings_, [](const std::string& line) {
      return line.find("No route uses pool") != std::string::npos;
    });
    return config_.pools.at(0);
  }

  static std::string refusal(const std::string& json, const std::vector<std::string>& flags = {}) {
    const Converted converted = run(json, flags);
    EXPECT_EQ(converted.yaml, std::nullopt);
    return fmt::to_string(fmt::join(converted.report.errors(), "\n"));
  }

  const config::Pool& pool(const std::string& name) const {
    if (config_.find_pool(name) == nullptr) throw std::runtime_error("there is no pool " + name);
    return *config_.find_pool(name);
  }

  // The pool that keeps the key, and the key as that pool gets it.
  std::pair<const config::Pool*, std::string> follow(std::string key) const {
    for (const config::Pool* here = config_.pools.data();;) {
      const config::Prefix* longest = nullptr;
      for (const config::Prefix& prefix : here->prefixes) {
        if (key.starts_with(prefix.text) && (longest == nullptr || prefix.text.size() > longest->text.size()))
          longest = &prefix;
      }
      if (longest == nullptr) return {here, key};
      if (longest->strips) key.erase(0, longest->text.size());
      here = &pool(longest->pool.name);
    }
  }
  std::string way_of(const std::string& key) const {
    const auto [last, stored] = follow(key);
    return last->keeps_keys() ? fmt::format("{} {}", last->name, stored) : "nowhere";
  }

  config::Config config_;
  std::string comments_;
  std::vector<std::string> warnings_;
};

TEST_F(Conversion, AShardedPoolIsOnePoolThatNeverFailsOver) {
  const config::Pool& main = converts(routed("'PoolRoute|A'"), {"-p 5000", "--listen-addresses=127.0.0.1"});
  EXPECT_EQ(config_.pools.size(), 1);
  EXPECT_EQ(main.listen.at(0).address.text(), "127.0.0.1:5000");
  EXPECT_EQ(main.placement.dialect->name, "mcrouter-ch3");
  EXPECT_EQ(main.servers.size(), 3);
  EXPECT_EQ(main.failover, config::Failover::none);
  EXPECT_EQ(main.timeout, 1s);
  EXPECT_FALSE(main.allow_flush);
  EXPECT_THAT(comments_, AllOf(HasSubstr("Line 1: No route uses pool \"B\""),
                               HasSubstr("took it back with its old values")));
}

// A pool and its route, as mcrouter was given them for one case of the vectors.
std::string file_for(const std::string& function, const boost::json::object& test) {
  boost::json::array servers;
  for (const boost::json::value& server : test.at("servers").as_array())
    servers.emplace_back(
        fmt::format("{}:{}", server.at("host").as_string().c_str(), server.at("port").as_int64()));
  boost::json::object hash{{"hash_func", function}};
  for (const char* option : {"salt", "weights"}) {
    if (test.contains(option)) hash[option] = test.at(option);
  }
  return fmt::format(
      "{{'pools': {{'A': {{'servers': {}}}}}, 'route': {{'type': 'PoolRoute', 'pool': 'A', 'hash': {}}}}}",
      serialize(servers), serialize(hash));
}

TEST_F(Conversion, EveryKeyOfTheVectorsGoesWhereMcrouterPutIt) {
  size_t cases = 0;
  for (const auto& [dialect, function] : {std::pair{"mcrouter-ch3", "Ch3"},
                                          {"mcrouter-crc32", "Crc32"},
                                          {"mcrouter-weighted-ch3", "WeightedCh3"}}) {
    for (const std::string folder : {"", "marked/"}) {
      const std::vector<std::string> keys = testing::vector_keys(folder);
      for (const boost::json::value& test : testing::vector_cases(folder, dialect)) {
        const config::Pool& main = converts(file_for(function, test.as_object()));
        const placement::Placement placed(main.placement, main.servers);
        for (size_t i = 0; i < keys.size(); ++i)
          ASSERT_EQ(placed.owner(keys[i]), test.at("expect").at(i).as_int64()) << dialect << test.at("name");
        ++cases;
      }
    }
  }
  EXPECT_EQ(cases, 47);
}

TEST_F(Conversion, ARoutingPrefixIsLeftOutOfTheHashOnlyOnce) {
  const boost::json::value test = testing::vector_cases("marked/", "mcrouter-ch3").at(0);
  converts(file_for("Ch3", test.as_object()), {"-R", "/east/mw-wan/"});
  const placement::Placement placed(pool("A").placement, pool("A").servers);
  const std::vector<std::string> keys = testing::vector_keys("marked/");
  ASSERT_THAT(keys, Contains(StartsWith("/east/mw-wan//a/b/")));
  for (size_t i = 0; i < keys.size(); ++i) {
    const std::string stored = follow(keys[i]).second;
    const bool was_refused = stored == keys[i] && placement::routing_prefix_length(stored) > 0;
    ASSERT_TRUE(was_refused || placed.owner(stored) == test.at("expect").at(i).as_int64()) << keys[i];
  }
}

TEST_F(Conversion, APoolsSettingsComeFromItsParentsAndTheFlags) {
  const config::Pool& main = converts(
      "{'pools': {'base': {'servers': ['[::1]:1:ascii:ssl:notcompressed', 'unix:/run/mc.sock:ascii:ssl'], "
      "'server_timeout': 70, 'weights': [0.25]},"
      "'A': {'inherit': 'base', 'port_override': 9, 'region': 'west', 'cluster': 'x'}}, 'route': "
      "'PoolRoute|A'}",
      {"--cross-region-timeout-ms=300", "--timeouts-until-tko=5", "--ssl-verify-peers",
       "--pem-ca-path=/ca.pem", "--enable-flush-cmd", "--disable-miss-on-get-errors", "--num-proxies=4"});
  EXPECT_THAT(main.servers, ElementsAre(placement::Member{{"::1", 9}, 1, "", 0.25},
                                        placement::Member{{"/run/mc.sock", 0}, 1, "", 0.5}));
  EXPECT_EQ(main.timeout, 300ms);
  EXPECT_EQ(main.eject_after, 5);
  EXPECT_TRUE(main.server_tls && main.server_tls_verify && main.allow_flush);
  EXPECT_EQ(main.server_tls_ca.path, "/ca.pem");
  EXPECT_EQ(main.read_errors, config::ReadErrors::error);
  EXPECT_EQ(config_.threads, 4);
  EXPECT_THAT(warnings_, IsEmpty());
}

TEST_F(Conversion, ATlsPortBesideAPlainOneGetsAPoolInFront) {
  EXPECT_FALSE(converts(routed("'PoolRoute|A'"), {"-p1", "--ssl-port=2", "--pem-cert-path=/me.pem"})
                   .tls_cert.is_set());
  EXPECT_EQ(pool("tls").tls_cert.path, "/me.pem");
  EXPECT_EQ(pool("tls").prefixes.at(0).pool.name, "A");
}

TEST_F(Conversion, WritingToAllServersAndReadingFromOneIsACopyOnEach) {
  for (const std::string read : {"LatestRoute", "RandomRoute", "MissFailoverRoute", "AllFastestRoute"}) {
    const config::Pool& main =
        converts(routed("{'type': 'OperationSelectorRoute', 'default_policy': {'type': 'PoolRoute', 'pool': "
                        "'A', 'hash': 'Crc32'}, 'operation_policies': {"
                        "'add': 'AllSyncRoute|Pool|A', 'delete': 'AllSyncRoute|Pool|A', 'set': "
                        "'AllSyncRoute|Pool|A', 'get': '" +
                        read + "|Pool|A'}}"));
    EXPECT_EQ(config_.pools.size(), 1);
    EXPECT_EQ(main.copies, config::kAllCopies);
    EXPECT_EQ(main.write_acks, config::kAllCopies);
    EXPECT_EQ(main.placement.dialect->name, "mcrouter-crc32")
        << "counters were only on the server that this chose";
    EXPECT_THAT(comments_, HasSubstr("decided on one copy"));
  }
  EXPECT_EQ(converts(routed("'AllFastestRoute|Pool|A'")).write_acks, 1);
  EXPECT_EQ(converts(routed("'AllSyncRoute|PoolRoute|A'")).copies, 1);
}

TEST_F(Conversion, WritingToSeveralPoolsMakesZonesAndTheReadChoosesOne) {
  const config::Pool& main =
      converts(routed("{'type': 'OperationSelectorRoute', 'default_policy': {'type': 'AllMajorityRoute', "
                      "'children': ['PoolRoute|A', 'AllAsyncRoute|PoolRoute|B', "
                      "'PoolRoute|C']}, 'operation_policies': {'get': {'type': 'FailoverRoute', 'children': "
                      "['PoolRoute|B', 'PoolRoute|A']}}}"));
  ASSERT_EQ(main.zones.size(), 3);
  EXPECT_EQ(main.zones[1].name, "B");
  EXPECT_EQ(main.preferred_zone, "B");
  EXPECT_TRUE(main.write_acks == 0 && main.written.contains("replicas.write_acks"));
  EXPECT_FALSE(pool("B").gutter.is_set());
}

TEST_F(Conversion, ADeleteThatGoesFurtherThanSetInvalidates) {
  const config::Pool& main =
      converts(routed("{'type': 'OperationSelectorRoute', 'default_policy': 'PoolRoute|A', "
                      "'operation_policies': {'lease-get': 'PoolRoute|A', "
                      "'delete': {'type': 'AllSyncRoute', 'children': ['PoolRoute|A', 'PoolRoute|B']}}}"));
  EXPECT_EQ(main.also_invalidate.at(0).name, "B");
  EXPECT_THAT(warnings_, ElementsAre(HasSubstr("mcring has no command \"lease-get\"")));
}

TEST_F(Conversion, PrefixSelectorsKeepTheKeyWhole) {
  const std::string policies =
      "{'type': 'PrefixSelectorRoute', 'policies': {'a': 'PoolRoute|A', 'ab': 'PoolRoute|B', 'a|': "
      "'PoolRoute|B'}";
  converts(routed(policies + ", 'wildcard': 'PoolRoute|C'}"));
  EXPECT_EQ(way_of("ax"), "A ax");
  EXPECT_EQ(way_of("abx"), "B abx");
  EXPECT_EQ(way_of("x"), "C x");
  EXPECT_EQ(way_of("a|x"), "B a|x");
  EXPECT_EQ(way_of("a|#|x"), "A a|#|x");
  converts(routed(policies + ", 'wildcard': 'ErrorRoute|no'}"));
  EXPECT_EQ(way_of("x"), "nowhere");
}

TEST_F(Conversion, AliasesAreStrippedAndWildcardsInvalidateTheOtherSites) {
  converts(
      with_pools(
          "'routes': [{'aliases': ['/west/a/'], 'route': 'PoolRoute|B'}, {'aliases': ['/east/a/', "
          "'/east/b/'], 'route': "
          "{'type': 'PrefixSelectorRoute', 'policies': {'s:': 'PoolRoute|C'}, 'wildcard': 'PoolRoute|A'}}]"),
      {"-R/east/a/"});
  EXPECT_EQ(way_of("k"), "A k");
  EXPECT_EQ(way_of("/east/b/s:k"), "C s:k");
  EXPECT_EQ(way_of("/west/a/s:k"), "B s:k");
  EXPECT_EQ(way_of("/west/*/k"), "B k");
  EXPECT_EQ(way_of("/*/a/k"), "A k");
  EXPECT_EQ(pool("broadcast").also_invalidate.at(0).name, "B");
  EXPECT_THAT(comments_, HasSubstr("a broadcast set is a miss there"));
}

TEST_F(Conversion, APoolThatKeepsTheRoutingPrefixGetsTheWholeKey) {
  converts(
      "{'pools': {'A': {'servers': ['a:1'], 'keep_routing_prefix': true}, 'B': {'servers': ['b:1'], "
      "'keep_routing_prefix': true}}, 'routes': "
      "{'/a/b/': {'type': 'PrefixSelectorRoute', 'policies': {'s:': 'PoolRoute|B'}, 'wildcard': "
      "'PoolRoute|A'}}}",
      {"-R", "a/b"});
  EXPECT_EQ(way_of("/a/b/s:k"), "B /a/b/s:k");
  EXPECT_EQ(way_of("s:k"), "B s:k");
  EXPECT_EQ(way_of("/*/*/k"), "A /*/*/k");
  EXPECT_FALSE(pool("A").placement.hashes_routing_prefix);
}

TEST_F(Conversion, TwoSitesWithGuttersShareOnePoolEach) {
  converts(testing::read_file(MCRING_SOURCE "/tests/fuzz/corpus/mcrouter/sites"), {"-R", "/east/mw/"});
  EXPECT_EQ(config_.pools.size(), 6);
  EXPECT_EQ(way_of("/east/mw-wan/k"), "east k");
  EXPECT_EQ(way_of("/west/mw-wan/k"), "west k");
  EXPECT_EQ(way_of("/*/mw-wan/k"), "east k");
  EXPECT_EQ(pool("west").gutter.name, "west-gutter");
  EXPECT_TRUE(pool("west").server_tls && !pool("east").server_tls);
  EXPECT_THAT(comments_, HasSubstr("mcrouter sent them to the default prefix's servers"));
  EXPECT_THAT(warnings_, IsEmpty());
}

TEST_F(Conversion, FailoverToASparePoolIsAGutter) {
  EXPECT_EQ(
      converts(routed("{'type': 'FailoverRoute', 'children': ['PoolRoute|A', 'PoolRoute|B']}")).gutter.name,
      "B");
  EXPECT_EQ(pool("A").failover_ttl, 0s);
  EXPECT_EQ(
      converts(
          routed(
              "{'type': 'FailoverWithExptimeRoute', 'normal': 'PoolRoute|A', 'failover': ['PoolRoute|B']}"))
          .failover_ttl,
      60s);
  EXPECT_EQ(converts(routed("{'type': 'FailoverRoute', 'children': ['PoolRoute|A', {'type': "
                            "'ModifyExptimeRoute', 'target': 'PoolRoute|B', "
                            "'action': 'min', 'exptime': 9}]}"))
                .failover_ttl,
            9s);
  const config::Pool& salted =
      converts(routed("{'type': 'FailoverRoute', 'children': ['PoolRoute|A', {'type': 'PoolRoute', 'pool': "
                      "'A', 'hash': {'salt': 's'}}]}"));
  EXPECT_TRUE(salted.failover == config::Failover::next && !salted.gutter.is_set());
  EXPECT_EQ(converts(routed("'FailoverRoute|Pool|A'")).servers.size(), 1);
  EXPECT_EQ(pool("A-2").servers.size(), 2);
}

TEST_F(Conversion, WarmUpReadsTheWarmPoolAfterAMiss) {
  const std::string warm_up =
      "{'type': 'WarmUpRoute', 'cold': 'PoolRoute|B', 'warm': 'PoolRoute|A', 'exptime': 60}";
  for (const std::string& route :
       {warm_up,
        "{'type': 'OperationSelectorRoute', 'default_policy': 'PoolRoute|B', 'operation_policies': {'get': " +
            warm_up + "}}"}) {
    const config::Pool& main = converts(routed(route));
    EXPECT_EQ(main.name, "B");
    EXPECT_EQ(main.warm_from.name, "A");
    EXPECT_THAT(comments_, AllOf(HasSubstr("A change also deletes the key in that older pool"),
                                 HasSubstr("exptime is not converted")));
  }
}

TEST_F(Conversion, AShadowIsAMirrorOfTheSameShare) {
  const auto shadowed = [](const std::string& ranges) {
    return routed("{'type': 'PoolRoute', 'pool': 'B', 'shadows': [{'target': 'PoolRoute|C'" + ranges + "}]}");
  };
  EXPECT_EQ(converts(shadowed(", 'index_range': [1, 9], 'key_fraction_range': [0.1, 0.3]")).mirror.name, "C");
  EXPECT_DOUBLE_EQ(pool("B").mirror_share, 0.1);
  EXPECT_THAT(comments_, HasSubstr("mcring's own hash chooses them"));
  EXPECT_FALSE(converts(shadowed(", 'key_fraction_range': [0, 1]")).mirror.is_set());
  EXPECT_THAT(warnings_, ElementsAre(HasSubstr("This shadow gets no keys")));
}

TEST_F(Conversion, HandlesAreFoundByNameAndTheFirstDefinitionCounts) {
  EXPECT_EQ(converts(with_pools(
                         "'named_handles': {'x': 'y', 'y': 'PoolRoute|B', 'z': 'PoolRoute|A'}, 'route': 'x'"))
                .name,
            "B");
  EXPECT_THAT(warnings_, ElementsAre(HasSubstr("No route uses the handle \"z\"")));
  EXPECT_EQ(converts(with_pools("'named_handles': [{'name': 'x', 'type': 'PoolRoute', 'pool': 'C'}], "
                                "'route': {'name': 'x', 'type': 'PoolRoute', 'pool': 'A'}"))
                .name,
            "C");
  EXPECT_EQ(converts("{'route': {'type': 'PoolRoute', 'pool': {'name': 'inline', 'servers': ['a:1']}}}").name,
            "inline");
}

TEST_F(Conversion, NoMemberIsDroppedSilently) {
  converts(routed("{'type': 'PoolRoute', 'pool': 'B', 'pool': 'A', 'rates': {}}, 'extra': 1"));
  EXPECT_THAT(warnings_, ElementsAre(StartsWith("f:2:32: warning: route.pool: \"pool\" is given again"),
                                     StartsWith("f:2:58: warning: route.rates: \"rates\" is not converted"),
                                     HasSubstr("\"extra\" is not converted")));
  EXPECT_THAT(comments_, HasSubstr("Line 2: \"rates\" is not converted"));
}

TEST_F(Conversion, WhatCannotBeExpressedIsRefusedWithItsPlaceAndTheNearestThing) {
  const std::string shadow = "{'target': 'PoolRoute|B', 'index_range': [0, 9], 'key_fraction_range': [0, 1]}";
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"'RandomRoute|Pool|A'", "use it only for reads"},
      {"'NullRoute'", "send these keys to a small pool"},
      {"'Pool|A'", "write PoolRoute|NAME"},
      {"'PoolRoute|D'", "there is no pool \"D\""},
      {"'PoolRout|A'", "change it to \"PoolRoute\""},
      {"'@macro(A)'", "belongs to mcrouter's macros"},
      {"'PoolRoute|%name%'", "belongs to mcrouter's macros"},
      {"{'type': 'foreach'}", "belongs to mcrouter's macros"},
      {"{'type': 'ModifyKeyRoute', 'target': 'PoolRoute|A'}", "have the clients send the rewritten key"},
      {"{'type': 'ModifyExptimeRoute', 'target': 'PoolRoute|A', 'exptime': 1}", "have the clients set it"},
      {"{'type': 'PoolRoute', 'pool': 'A', 'hash': 'Rendezvous'}", "expect most keys to miss once"},
      {"{'type': 'PoolRoute', 'pool': 'A', 'hash': {'hash_func': 'WeightedCh3', 'weights': [2]}}",
       "a number from 0 to 1"},
      {"{'type': 'PoolRoute', 'pool': 'A', 'shard_splits': {}}", "changes where keys go"},
      {"{'type': 'PoolRoute', 'pool': 'A', 'shadows': [" + shadow + ", " + shadow + "]}", "keep one shadow"},
      {"{'type': 'PoolRoute', 'pool': 'B', 'shadows': [" + shadow + "]}", "the native file cannot have this"},
      {"{'type': 'PoolRoute', 'pool': {'name': 'D', 'servers': ['d:1:caret']}}",
       "memcached does not speak \"caret\""},
      {"{'type': 'PoolRoute', 'pool': {'name': 'D', 'servers': ['d']}}", "has no port"},
      {"{'type': 'PoolRoute', 'pool': {'name': 'D', 'servers': ['d:1', 'e:1:ascii:ssl']}}",
       "some of these servers use TLS"},
      {"{'type': 'PoolRoute', 'pool': {'name': 'D', 'inherit': 'D'}}", "inherits from itself"},
      {"{'type': 'HashRoute', 'children': ['PoolRoute|A', 'PoolRoute|B']}", "hash over one pool"},
      {"{'type': 'FailoverRoute', 'children': ['PoolRoute|A', 'PoolRoute|B', 'PoolRoute|C']}",
       "a pool has one gutter"},
      {"{'type': 'OperationSelectorRoute', 'default_policy': 'PoolRoute|A', 'operation_policies': {'get': "
       "'PoolRoute|B'}}",
       "get goes to other servers than set does"},
      {"{'type': 'OperationSelectorRoute', 'default_policy': 'PoolRoute|A', 'operation_policies': {'delete': "
       "'ErrorRoute'}}",
       "cannot refuse one command"},
  };
  for (const auto& [route, advice] : cases)
    EXPECT_THAT(refusal(routed(route)), AllOf(StartsWith("f:2:"), HasSubstr(": route"), HasSubstr(advice)));
  EXPECT_THAT(refusal(with_pools("'macros': {}")), HasSubstr("\"macros\" belongs to mcrouter's macros"));
  EXPECT_THAT(refusal(with_pools("'routes': {'/a/b/': 'PoolRoute|A'}")),
              HasSubstr("give convert mcrouter's --route-prefix, such as \"/a/b/\""));
  EXPECT_THAT(refusal(with_pools("'routes': {'/a/fallback/': 'PoolRoute|A'}")),
              HasSubstr("list each one that clients send"));
}

TEST_F(Conversion, OneRunReportsTheRefusalsOfEveryPolicy) {
  EXPECT_THAT(
      refusal(routed(
          "{'type': 'PrefixSelectorRoute', 'policies': {'a:': 'NullRoute',\n'b': 'RandomRoute|Pool|A'}}")),
      AllOf(StartsWith("f:2:61: route.policies.\"a:\": NullRoute"),
            HasSubstr("\nf:3:6: route.policies.b: RandomRoute"), Not(HasSubstr("no server"))));
}

TEST_F(Conversion, HandlesCannotMakeACycleOrAHugeTree) {
  EXPECT_THAT(
      refusal(with_pools(
          "'named_handles': {'x': 'y', 'y': {'type': 'AllSyncRoute', 'children': ['x']}}, 'route': 'x'")),
      HasSubstr("leads to itself"));
  std::string doubling = "'h0': 'Pool|A'";
  std::string chain = "{'name': 'h0', 'type': 'PoolRoute', 'pool': 'A'}";
  for (int i = 1; i <= 200; ++i) {
    doubling += fmt::format(", 'h{0}': ['h{1}', 'h{1}']", i, i - 1);
    chain +=
        fmt::format(", {{'name': 'h{0}', 'type': 'AllSyncRoute', 'children': ['h{1}', 'h{1}']}}", i, i - 1);
  }
  EXPECT_THAT(refusal(with_pools("'named_handles': {" + doubling + "}, 'route': 'AllSyncRoute|h30'")),
              HasSubstr("over 1000000 children"));
  EXPECT_THAT(refusal(with_pools("'named_handles': {" + doubling + "}, 'route': 'h200'")),
              HasSubstr("over 100 deep"));
  EXPECT_THAT(refusal(with_pools("'named_handles': [" + chain + "], 'route': 'h200'")),
              HasSubstr("over 100 deep"));
}

}  // namespace
}  // namespace mcring::mcrouter
