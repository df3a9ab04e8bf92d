#include <fmt/ranges.h>
#include <gmock/gmock.h>

#include "config/compose.h"
#include "config/describe.h"
#include "config/load.h"

namespace mcring::config {
namespace {

using ::testing::AllOf;
using ::testing::Contains;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::StartsWith;

// Pool main is on line 2, and has a listener and these keys.
Loaded load_pools(const std::string& main, const std::vector<std::string>& others) {
  return load_text(
      fmt::format("pools:\n  main: {{listen: /main, {}}}\n  {}\n", main, fmt::join(others, "\n  ")), "f");
}

const std::string kPoolA = "a: {servers: [a1, a2]}";
const std::string kPoolB = "b: {servers: [b1]}";

struct Refusal {
  std::string main;
  std::vector<std::string> others;
  int line;
  std::string reason;
};

TEST(PoolLinks, WhatCannotWorkIsRefusedWithItsLineAndReason) {
  const std::string own = "servers: [m], ";
  const std::vector<Refusal> refusals = {
      {own + "gutter: spair",
       {"spare: {listen: /s, servers: [s]}"},
       2,
       R"(there is no pool "spair"; change it to "spare")"},
      {own + "prefixes: {x: nowhere}", {}, 2, R"(there is no pool "nowhere")"},
      {own + "timeout: 1s", {kPoolA}, 3, "the pool has no listen key"},
      {own + "prefixes: {x: main}", {}, 2, "a cycle, main -> main"},
      {own + "also_invalidate: main", {}, 2, "a cycle, main -> main"},
      {own + "prefixes: {x: a}",
       {"a: {servers: [a], warm_from: b}", "b: {servers: [b], mirror: main}"},
       4,
       "a cycle, main -> a -> b -> main"},
      {own + "prefixes: {x: {strip: true}}", {}, 2, "there is no pool key"},
      {own + "prefixes: [a]", {}, 2, "this takes prefixes and their pools"},
      {own + "mirror: {pool: a, share: 10}", {kPoolA}, 2, "from 0% to 100%"},
      {own + "mirror: {share: 10%}", {}, 2, "there is no pool key"},
      {own + "gutter: a, failover: none", {kPoolA}, 2, "no key would reach it"},
      {own + "gutter: a, replicas: {copies: all}", {kPoolA}, 2, "every server already has every key"},
      {own + "gutter: a, placement: random", {kPoolA}, 2, "placement random"},
      {own + "gutter: a", {"a: {servers: [m]}"}, 2, "need servers of their own"},
      {own + "gutter: a", {"a: {servers: [a], gutter: b}", kPoolB}, 2, "its gutter would do nothing"},
      {own + "gutter: a",
       {kPoolA, "b: {listen: /b, servers: [b], gutter: a}"},
       4,
       "could read the other's item"},
      {"prefixes: {x: a}, gutter: b", {kPoolA, kPoolB}, 2, "this pool has no servers"},
      {"prefixes: {x: a}, hot_keys: {cache_ttl: 1s}", {kPoolA}, 2, "only a pool's own keys are cached"},
      {own + "prefixes: {x: {pool: a, strip: true}}",
       {"a: {servers: [m]}"},
       2,
       "a stripped key could meet another's item"},
      {own + "prefixes: {x: a}, handover: {lead_time: 1s}", {kPoolA}, 2, "times only ring edits"},
      {own + "warm_from: a, handover: {lead_time: 1s}", {kPoolA}, 2, "times only ring edits"},
      {own + "replicas: {pools: [a, b]}", {kPoolA, kPoolB}, 2, "the servers come from these pools"},
      {"replicas: {pools: [a, b], copies: all}", {kPoolA, kPoolB}, 2, "remove replicas.copies"},
      {"replicas: {pools: [a, a]}", {kPoolA}, 2, "named twice"},
      {"replicas: {pools: [a]}, gutter: b", {kPoolA, kPoolB}, 2, "give each of replicas.pools a gutter"},
      {"replicas: {pools: [a, b], prefer: c}", {kPoolA, kPoolB}, 2, "c is not one of replicas.pools"},
      {"replicas: {pools: [a, b], prefer: a, read_acks: 2}", {kPoolA, kPoolB}, 2, "reads stay in that zone"},
      {"replicas: {pools: [a, b], write_acks: 3}", {kPoolA, kPoolB}, 2, "more than copies, which is 2"},
      {"replicas: {pools: [a, b]}",
       {"a: {servers: [a], warm_from: c}", kPoolB, "c: {servers: [c]}"},
       2,
       "its warm_from would do nothing"},
      {"replicas: {pools: [a, b]}",
       {"a: {servers: [a], gutter: c}", "b: {servers: [b], gutter: c}", "c: {servers: [c]}"},
       4,
       "give each its own"},
      {own + "replicas: {prefer: a}", {}, 2, "this chooses among replicas.pools"},
      {own + "mirror: a", {"a: {servers: [m]}"}, 2, "each change twice"},
      {own + "mirror: a, also_invalidate: a", {kPoolA}, 2, "give it servers of its own"},
      {own + "warm_from: a, also_invalidate: a", {kPoolA}, 2, "a delete of each new item"},
  };
  for (const Refusal& refusal : refusals) {
    EXPECT_THAT(load_pools(refusal.main, refusal.others).report.errors(),
                Contains(AllOf(StartsWith(fmt::format("f:{}:", refusal.line)), HasSubstr(refusal.reason))))
        << refusal.main;
  }
}

TEST(PoolLinks, LimitsAreKept) {
  std::vector<std::string> chain;
  for (size_t i = 0; i < 3000; ++i) chain.push_back(fmt::format("p{}: {{prefixes: {{x: p{}}}}}", i, i + 1));
  chain.emplace_back("p3000: {servers: [s]}");
  EXPECT_THAT(load_pools("prefixes: {x: p0}", chain).report.errors(), Contains(HasSubstr("8 further pools")));

  std::string servers;
  for (size_t i = 0; i <= kMaxCopiesOfAll; ++i) servers += fmt::format("s{}, ", i);
  EXPECT_THAT(load_pools("replicas: {copies: all}, servers: [" + servers + "]", {}).report.errors(),
              Contains(HasSubstr("up to 64 servers")));
}

TEST(PoolLinks, PoolsBehindOneListenersPrefixesMayShareAGutter) {
  const Loaded loaded =
      load_pools("servers: [m], gutter: b, prefixes: {x: a}", {"a: {servers: [a], gutter: b}", kPoolB});
  EXPECT_THAT(loaded.report.errors(), IsEmpty());
  EXPECT_THAT(loaded.report.warnings(), IsEmpty());
}

TEST(PoolLinks, AZoneWithAListenerIsWarnedOf) {
  EXPECT_THAT(
      load_pools("replicas: {pools: [a, b]}", {"a: {listen: /a, servers: [a]}", kPoolB}).report.warnings(),
      Contains(HasSubstr("use it only through main")));
}

TEST(PoolLinks, ChangesThatWouldMissTheOldPoolAreWarnedOf) {
  const auto warnings_with = [](const std::string& keys) {
    return load_pools("servers: [m], prefixes: {x: a}, warm_from: b",
                      {"a: {servers: [a], " + keys + "}", kPoolB})
        .report.warnings();
  };
  EXPECT_THAT(warnings_with(""), IsEmpty());
  EXPECT_THAT(warnings_with("listen: /a"), Contains(HasSubstr("a deleted item may come back")));
  EXPECT_THAT(warnings_with("listen: /a, warm_from: b"), Contains(HasSubstr("remove both in one edit")));
}

// NOLINTBEGIN(bugprone-unchecked-optional-access)
TEST(PoolLinks, TheyAreWrittenAsTheyWereRead) {
  const Config config =
      load_pools(
          R"(replicas: {pools: [a, b], prefer: $HOME}, prefixes: {"": c, "x:": {pool: c, strip: true}}, warm_from: d, )"
          "also_invalidate: [e], mirror: {pool: f, share: 0.5%}",
          {"a: {servers: [a], gutter: g}", kPoolB, "c: {servers: [c], replicas: {copies: all}}",
           "d: {servers: [d]}", "e: {servers: [e]}", "f: {servers: [f]}", "g: {servers: [g]}"})
          .config.value();
  const Loaded again = load_text(to_yaml(config), "f");
  ASSERT_THAT(again.report.errors(), IsEmpty()) << to_yaml(config);
  EXPECT_THAT(changes(config, *again.config), IsEmpty());
  EXPECT_EQ(again.config->pools[0].mirror_share, 0.005);
  EXPECT_EQ(again.config->pools[0].prefixes.size(), 2);
}

TEST(PoolLinks, AZoneHasItsOwnSettingsForItsServersOrElseThoseOfThePoolThatNamesIt) {
  const Config served =
      compose(load_pools("replicas: {pools: [a, b]}, timeout: 7s",
                         {"a: {servers: [a], timeout: 1s, gutter: g}", kPoolB, "g: {servers: [g]}"})
                  .config.value());
  ASSERT_EQ(served.pools.size(), 1);
  const Pool& main = served.pools[0];
  EXPECT_EQ(main.copies, 2);
  EXPECT_EQ(main.listers.at("a:11211")->timeout, 1s);
  EXPECT_EQ(main.listers.at("g:11211")->timeout, 1s);
  EXPECT_EQ(main.listers.at("b1:11211")->timeout, 7s);
}
// NOLINTEND(bugprone-unchecked-optional-access)

}  // namespace
}  // namespace mcring::config
