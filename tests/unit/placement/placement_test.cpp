#include "placement/placement.h"

#include <fmt/format.h>
#include <gmock/gmock.h>

#include <cmath>
#include <random>
#include <set>

#include "placement/balance.h"
#include "placement/detect.h"
#include "placement/plan.h"
#include "placement/scores.h"

namespace mcring::placement {
namespace {

constexpr size_t kKeys = 5000;
constexpr std::array<std::string_view, 3> kOurs = {"vnode", "rendezvous", "jump"};

TEST(Md5, AKeyOfAnyLengthHashesToTheDigestsFirstWord) {
  for (std::string key; key.size() <= 250; key += static_cast<char>(key.size() * 7))
    ASSERT_EQ(find_key_hash("md5")->function(key), md5_words(key)[0]) << key.size();
}

class Properties : public ::testing::Test {
 protected:
  std::vector<Member> fleet(size_t count, uint32_t heaviest = 1) {
    std::vector<Member> members;
    for (size_t i = 0; i < count; ++i) {
      members.push_back({{fmt::format("cache-{:x}.example", random_()), 11211},
                         1 + static_cast<uint32_t>(random_() % heaviest)});
    }
    return members;
  }

  std::mt19937 random_{2024};
};

Placement make(std::string_view dialect, const std::vector<Member>& members) {
  return {{find_dialect(dialect)}, members};
}

bool is_modula(const Dialect& dialect) {
  return dialect.method == Method::modula || dialect.method == Method::list_modula ||
         dialect.method == Method::masked_modula;
}

const Address& home(const Placement& placement, size_t key) {
  return placement.members()[placement.owner(sample_key(key))].address;
}

TEST_F(Properties, OrderOfListingMattersOnlyWhereAServerIsItsPosition) {
  for (const Dialect& dialect : dialects()) {
    if (dialect.method == Method::random) continue;
    std::vector<Member> members = fleet(9, 4);
    const Placement listed = make(dialect.name, members);
    std::ranges::shuffle(members, random_);
    const Placement shuffled = make(dialect.name, members);
    size_t moved = 0;
    for (size_t key = 0; key < kKeys; ++key) moved += home(listed, key) != home(shuffled, key) ? 1 : 0;
    const bool matters =
        std::set<std::string_view>{"jump",           "libmemcached-modula", "gomemcache",
                                   "xmemcached",     "mcrouter-ch3",        "mcrouter-weighted-ch3",
                                   "mcrouter-crc32", "memcached-proxy-jump"}
            .contains(dialect.name);
    EXPECT_EQ(depends_on_order(listed.spec()), matters);
    EXPECT_EQ(moved > 0, matters) << dialect.name;
    EXPECT_EQ(listed.fingerprint() != shuffled.fingerprint(), matters) << dialect.name;
  }
}

TEST_F(Properties, AddingOneServerMovesAboutItsShare) {
  for (const Dialect& dialect : dialects()) {
    if (dialect.method == Method::random || is_modula(dialect)) continue;
    for (const size_t count : {2, 4, 9, 20}) {
      std::vector<Member> members = fleet(count + 1);
      if (dialect.name == "thanos-jump") members.back().address.host = "last";  // It sorts them.
      const Placement after = make(dialect.name, members);
      members.pop_back();
      const Placement before = make(dialect.name, members);
      double moved = 0;
      for (size_t key = 0; key < kKeys; ++key) moved += home(before, key) != home(after, key) ? 1 : 0;
      const double in_shares = moved / kKeys * static_cast<double>(count + 1);
      EXPECT_GT(in_shares, 0.6) << dialect.name << " at " << count;
      EXPECT_LT(in_shares, 2.0) << dialect.name << " at " << count;
      EXPECT_NE(before.fingerprint(), after.fingerprint());
    }
  }
}

TEST_F(Properties, OursMoveKeysOnlyToAJoiningServerWhateverTheWeights) {
  for (const std::string_view name : kOurs) {
    for (int round = 0; round < 10; ++round) {
      std::vector<Member> members = fleet(3 + random_() % 12, name == "jump" ? 1 : 8);
      const Placement with = make(name, members);
      const auto one =
          name == "jump" ? members.end() - 1 : members.begin() + static_cast<int>(random_() % members.size());
      const Address joiner = one->address;
      members.erase(one);
      const Placement without = make(name, members);
      for (size_t key = 0; key < kKeys; ++key) {
        ASSERT_TRUE(home(with, key) == joiner || home(with, key) == home(without, key)) << name;
      }
    }
  }
}

TEST_F(Properties, OursDeviateByUnderATenth) {
  for (const std::string_view name : kOurs) {
    for (const size_t count : {5, 16, 60}) {
      EXPECT_LT(balance_of(make(name, fleet(count, name == "jump" ? 1 : 3))).deviation, 0.10)
          << name << " at " << count;
    }
  }
}

TEST_F(Properties, ExactSharesAgreeWithSampledOnes) {
  for (const std::string_view name : {"libketama", "dalli", "vnode"}) {
    const Placement placement = make(name, fleet(4, 3));
    std::vector<double> counted(4);
    for (size_t key = 0; key < 50'000; ++key) counted[placement.owner(sample_key(key))] += 1.0 / 50'000;
    const Balance balance = balance_of(placement);
    EXPECT_EQ(balance.samples, 0);
    for (size_t i = 0; i < 4; ++i) EXPECT_NEAR(balance.servers[i].share, counted[i], 0.01) << name;
  }
}

TEST_F(Properties, PlannedRangesAreExactlyTheKeysThatMove) {
  for (const Dialect& dialect : dialects()) {
    if (dialect.method != Method::ring) continue;
    std::vector<Member> members = fleet(6, 3);
    const Placement before = make(dialect.name, members);
    members[1] = fleet(1)[0];
    members[3].weight += 2;
    const Placement after = make(dialect.name, members);
    const Plan moves = plan(before, after);
    ASSERT_EQ(moves.samples, 0);

    // Every hash at which an owner could change, and then some.
    std::vector<uint32_t> hashes{0, UINT32_MAX};
    for (const Placement* placement : {&before, &after}) {
      for (const Point& point : placement->ring()->points())
        hashes.insert(hashes.end(), {point.position, point.position + 1});
    }
    for (size_t key = 0; key < 1000; ++key) hashes.push_back(before.hash(sample_key(key)));
    for (const uint32_t hash : hashes) {
      const uint32_t from = before.ring()->points()[before.ring()->find(hash)].server;
      const uint32_t to = after.ring()->points()[after.ring()->find(hash)].server;
      const auto range = std::ranges::lower_bound(moves.ranges, hash, {}, &Plan::Range::last);
      const bool planned = range != moves.ranges.end() && range->first <= hash;
      ASSERT_EQ(planned, before.members()[from].address != after.members()[to].address) << dialect.name;
      ASSERT_TRUE(!planned || (range->from == from && range->to == to)) << dialect.name;
    }
  }
}

TEST_F(Properties, RemovingAMiddleServerMovesItsShareOnly) {
  std::vector<Member> members = fleet(9);
  const Placement before = make("libketama", members);
  members.erase(members.begin() + 2);
  const Plan moves = plan(before, make("libketama", members));
  EXPECT_NEAR(moves.moved_fraction, 1.0 / 9, 0.03);
  for (const Plan::Move& move : moves.moves) EXPECT_EQ(move.from, 2);
}

TEST_F(Properties, PreferenceIsDistinctAndStartsWithTheOwner) {
  for (const Dialect& dialect : dialects()) {
    if (dialect.method == Method::random) continue;
    const Placement placement = make(dialect.name, fleet(6, 3));
    std::set<uint32_t> heirs_of_first;
    for (size_t key = 0; key < 300; ++key) {
      const std::vector<uint32_t> order = placement.preference(sample_key(key), 10);
      ASSERT_EQ(std::set(order.begin(), order.end()).size(), 6) << dialect.name;
      ASSERT_EQ(order.size(), 6);
      ASSERT_EQ(order[0], placement.owner(sample_key(key))) << dialect.name;
      ASSERT_EQ(placement.preference(sample_key(key), 3), std::vector(order.begin(), order.begin() + 3));
      if (order[0] == 0) heirs_of_first.insert(order[1]);
    }
    EXPECT_GT(heirs_of_first.size(), 2)
        << dialect.name << ": one server would take all of an ejected one's load";
  }
}

TEST_F(Properties, SecondChoiceIsWhereTheKeyGoesOnceItsOwnerLeaves) {
  for (const std::string_view name : {"vnode", "rendezvous", "pymemcache", "dalli", "libketama"}) {
    std::vector<Member> members = fleet(5);
    const Placement all = make(name, members);
    members.pop_back();
    const Placement fewer = make(name, members);
    for (size_t key = 0; key < 1000; ++key) {
      ASSERT_EQ(all.first_of(sample_key(key), [](uint32_t server) { return server != 4; }),
                fewer.owner(sample_key(key)))
          << name;
    }
  }
}

TEST_F(Properties, HashTagsWorkWithEveryPlacement) {
  for (const Dialect& dialect : dialects()) {
    if (dialect.method == Method::random) continue;
    const std::vector<Member> members = fleet(12);
    const Placement plain = make(dialect.name, members);
    const Placement tagged({.dialect = &dialect, .hash_tag = "{}"}, members);
    const bool hashes_empty_tag = dialect.name.starts_with("memcached-proxy-");
    for (int i = 0; i < 30; ++i) {
      ASSERT_EQ(tagged.owner(fmt::format("a{{{}}}b{{c}}", i)), plain.owner(std::to_string(i)))
          << dialect.name;
      ASSERT_EQ(tagged.owner(fmt::format("a{{}}{{{}}}", i)),
                plain.owner(hashes_empty_tag ? "" : fmt::format("a{{}}{{{}}}", i)))
          << dialect.name;
    }
  }
}

TEST_F(Properties, DetectionNamesASettingThatPlacesEveryKey) {
  std::vector<Member> members = fleet(4, 3);
  for (const Spec& truth :
       {Spec{find_dialect("dalli")}, Spec{find_dialect("twemproxy-modula"), find_key_hash("murmur"), "{}"},
        Spec{.dialect = find_dialect("pymemcache"), .key_type = KeyType::bytes}}) {
    const Placement placement(truth, members);
    std::vector<KeySample> samples;
    for (size_t i = 0; i < 300; ++i) {
      const std::string key = fmt::format("user:{{{}}}:name", sample_key(i));
      samples.push_back({key, placement.owner(key)});
    }
    std::vector<Member> named = members;
    named[0].name = "a-name-the-clients-never-had";
    const Match best = explain(samples, named, {find_dialect("libketama")})[0];
    EXPECT_EQ(best.matched, 1.0);
    EXPECT_EQ(best.spec, truth);
    EXPECT_FALSE(best.uses_names);
  }
}

TEST(Scores, CostIsTheLogarithmAndNeverRises) {
  std::mt19937_64 random(1);
  for (int i = 0; i < 10'000; ++i) {
    const uint64_t drawn = random() >> random() % 40 | 1;
    ASSERT_NEAR(static_cast<double>(cost(drawn)) / 0x1p24, -std::log2(static_cast<double>(drawn) / 0x1p64),
                1e-6);
    ASSERT_GE(cost(drawn - drawn / (1 << 24)), cost(drawn));
  }
  EXPECT_GT(cost(UINT64_MAX), 0);
}

}  // namespace
}  // namespace mcring::placement
