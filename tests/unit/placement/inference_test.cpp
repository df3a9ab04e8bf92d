#include <fmt/format.h>
#include <gmock/gmock.h>

#include <random>

#include "placement/balance.h"
#include "placement/detect.h"

namespace mcring::placement {
namespace {

class Inference : public ::testing::Test {
 protected:
  Inference() {
    for (uint16_t i = 0; i < 7; ++i) listed_.push_back({{fmt::format("mc{}", 5 * i), 11211}});
    true_ = listed_;
    std::ranges::shuffle(true_, random_);
  }

  // One key in `stray` is on a server at random, and one server may be empty.
  Match best_for(const Spec& truth, size_t keys, size_t stray = SIZE_MAX, uint32_t empty = UINT32_MAX) {
    const Placement placement(truth, true_);
    std::vector<KeySample> samples;
    for (size_t i = 1; i <= keys; ++i) {
      const Address& home =
          true_[i % stray == 0 ? random_() % true_.size() : placement.owner(sample_key(i))].address;
      const auto server =
          static_cast<uint32_t>(std::ranges::find(listed_, home, &Member::address) - listed_.begin());
      if (server != empty) samples.push_back({sample_key(i), server});
    }
    return explain(samples, listed_, configured_).at(0);
  }

  std::mt19937 random_{7};
  std::vector<Member> listed_;
  std::vector<Member> true_;
  Spec configured_{find_dialect("libketama")};
};

TEST_F(Inference, FindsTheOrderDespiteLeftoversAndAnEmptyServer) {
  for (const char* name :
       {"mcrouter-ch3", "mcrouter-crc32", "memcached-proxy-jump", "gomemcache", "xmemcached", "jump"}) {
    const Match best = best_for({find_dialect(name)}, 700, 11, 3);
    EXPECT_EQ(best.spec, Spec{find_dialect(name)}) << name;
    EXPECT_EQ(best.members, true_) << name;
    EXPECT_TRUE(best.changes_order);
  }
}

TEST_F(Inference, PrefersASortToAnOrderThatItWorkedOut) {
  for (const Spec& truth : {Spec{find_dialect("thanos-jump")}, Spec{.dialect = find_dialect("gomemcache"),
                                                               .server_order = ServerOrder::bytewise}}) {
    const Match best = best_for(truth, 400);
    EXPECT_EQ(best.spec, truth);
    EXPECT_EQ(best.members, listed_);
  }
}

TEST_F(Inference, KeepsAServersWeightWithIt) {
  for (std::vector<Member>* members : {&listed_, &true_})
    std::ranges::find(*members, "mc10", [](const Member& member) { return member.address.host; })->weight = 3;
  EXPECT_EQ(best_for({find_dialect("gomemcache")}, 600).members, true_);
}

TEST_F(Inference, TriesEveryRingModeAndTheSeedThatItIsGiven) {
  configured_.hash_seed = "s";
  const Spec truth{
      .dialect = find_dialect("memcached-proxy-ring"), .hash_seed = "s", .ring_mode = RingMode::evcache};
  EXPECT_EQ(best_for(truth, 400).spec, truth);
}

TEST_F(Inference, EstimatesMcroutersWeights) {
  true_[1].chance = 0.5;
  true_[4].chance = 0.25;
  true_[5].chance = 0;
  const Match best = best_for({find_dialect("mcrouter-weighted-ch3")}, 14'000);
  EXPECT_TRUE(best.estimates_weights);
  EXPECT_EQ(best.members, true_);
  EXPECT_EQ(best.matched, 1);
}

TEST_F(Inference, AnOrderThatFitsByLuckIsNoMatch) {
  for (uint16_t port = 1; port <= 60; ++port) listed_.push_back({{"more", port}});
  true_ = listed_;
  EXPECT_LT(best_for({find_dialect("gomemcache")}, 90, 1).matched, 0.3);
}

}  // namespace
}  // namespace mcring::placement
