#include <gmock/gmock.h>

#include <random>

#include "config/load.h"
#include "routing/departures.h"

namespace mcring::routing {
namespace {

using ::testing::ElementsAre;

TEST(PrefixTable, FindsWhatASearchOfAllPrefixesDoes) {
  std::minstd_rand random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp)
  const auto word = [&random] {
    std::string text(random() % 3 * 9, 'a');
    if (!text.empty() && random() % 2 == 0) text[random() % text.size()] = 'b';
    for (size_t length = random() % 6; length > 0; --length) text += "ab\xff"[random() % 3];
    return text;
  };
  size_t matches = 0;
  for (size_t round = 0; round < 200; ++round) {
    std::map<std::string, Hop> hops;
    for (size_t count = round % 30; count > 0; --count) {
      const std::string prefix = word();
      hops[prefix] = {prefix, "pool", random() % 2 == 0};
    }
    std::vector<Hop> list;
    list.reserve(hops.size());
    for (const auto& [prefix, hop] : hops) list.push_back(hop);
    const PrefixTable table(list);
    for (size_t i = 0; i < 50; ++i) {
      const std::string key = word();
      std::optional<std::string> longest;
      for (const auto& [prefix, hop] : hops) {
        if (key.starts_with(prefix) && (!hop.strips || key != prefix)) longest = prefix;
      }
      const Hop* found = table.find(key);
      ASSERT_EQ(found != nullptr ? std::optional(found->prefix) : std::nullopt, longest) << key;
      matches += longest ? 1 : 0;
    }
  }
  EXPECT_GT(matches, 1500);
}

Routes routes_with(const std::string& main_keys) {
  const std::string yaml = "pools:\n  main: {listen: /m, servers: [m], " + main_keys +
                           "}\n  a: {listen: /a, servers: [a]}\n  b: {listen: /b, servers: [b]}\n";
  return routes_of(
      config::load_text(yaml, "file").config.value());  // NOLINT(bugprone-unchecked-optional-access)
}

Names servers_called(const std::string& pool) { return {pool + ":11211"}; }

void begin_edit(History& history, const std::string& main_keys) {
  const Routes next = routes_with(main_keys);
  history.watch(next, moves_between(history.present, next, {"main"}), 0, servers_called);
}

void make_edit(History& history, const std::string& main_keys) {
  for (begin_edit(history, main_keys); history.stage != Stage::settled;) history.advance(servers_called);
}

std::vector<std::string> places_in_words(const History& history, std::string_view key) {
  constexpr const char* kRoles[] = {" home ", " source ", " leftover "};
  std::vector<std::string> words;
  for (const Place& place : places_of(history, "main", key))
    words.push_back(std::string(place.at.pool) + kRoles[static_cast<size_t>(place.role)] +
                    std::string(key.substr(place.at.stripped)));
  return words;
}

TEST(RouteHistory, AKeyIsLookedForInItsNextHomeAndThenInItsFormerOne) {
  History history;
  begin_edit(history, "prefixes: {x: {pool: a, strip: true}}");
  EXPECT_THAT(places_in_words(history, "x1"), ElementsAre("main home x1", "a source 1"));
  history.advance(servers_called);
  history.advance(servers_called);
  EXPECT_THAT(places_in_words(history, "x1"), ElementsAre("a home 1", "main source x1"));
  EXPECT_THAT(places_in_words(history, "y1"), ElementsAre("main home y1"));
  EXPECT_THAT(history.sources(), ElementsAre("main"));
}

TEST(RouteHistory, AnEditThatMovesNoKeyOpensNoWindow) {
  History history{.present = routes_with("prefixes: {x: a}")};
  make_edit(history, "prefixes: {x: a, xy: a}");
  EXPECT_TRUE(history.windows.empty());
}

TEST(RouteHistory, AWarmSourceIsClearedForAStepBeforeAndAfterItIsRead) {
  History history;
  begin_edit(history, "warm_from: a");
  EXPECT_THAT(places_in_words(history, "k"), ElementsAre("main home k", "a leftover k"));
  history.advance(servers_called);
  history.advance(servers_called);
  EXPECT_THAT(places_in_words(history, "k"), ElementsAre("main home k", "a source k"));
  begin_edit(history, "timeout: 1s");
  history.advance(servers_called);
  EXPECT_THAT(places_in_words(history, "k"), ElementsAre("main home k", "a leftover k"));
  history.advance(servers_called);
  make_edit(history, "warm_from: a");
  EXPECT_THAT(places_in_words(history, "k"), ElementsAre("main home k")) << "it has missed changes";
}

TEST(Departures, AKeyThatLeavesUnderItsOwnNameIsNotTakenForAStrippedOne) {
  auto history = std::make_shared<History>(
      History{.present = routes_with("prefixes: {x: a, y: {pool: a, strip: true}}")});
  make_edit(*history, "prefixes: {x: b, y: {pool: a, strip: true}}");
  const Departures departures(history, {"main"}, "a");
  EXPECT_FALSE(departures.fate_of("x1").stays);
  EXPECT_EQ(departures.fate_of("x1").leaves.size(), 1);
  EXPECT_TRUE(departures.fate_of("1").stays);
  EXPECT_TRUE(departures.fate_of("1").leaves.empty());
  EXPECT_TRUE(Departures(history, {"main", "a"}, "a").fate_of("x1").stays)
      << "the pool's own clients may use it";
}

TEST(Departures, NorIsItCopiedUnderAStrippedPrefixThatLeavesWithIt) {
  auto history = std::make_shared<History>(
      History{.present = routes_with("prefixes: {x: a, y: {pool: a, strip: true}}")});
  make_edit(*history, "prefixes: {x: b, y: b}");
  const Departures departures(history, {"main"}, "a");
  EXPECT_THAT(departures.fate_of("x1").leaves, ElementsAre(::testing::Field(&Departures::Way::key, "x1")));
  EXPECT_THAT(departures.fate_of("1").leaves, ElementsAre(::testing::Field(&Departures::Way::key, "y1")));
}

}  // namespace
}  // namespace mcring::routing
