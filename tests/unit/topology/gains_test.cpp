#include "topology/gains.h"

#include <gtest/gtest.h>

#include <map>
#include <random>

namespace mcring {
namespace {

RingLayout ring_of(const placement::Dialect& dialect, const std::vector<uint16_t>& ports,
                   uint32_t copies = 1) {
  std::vector<placement::Member> members;
  members.reserve(ports.size());
  for (const uint16_t port : ports) members.push_back({{"server", port}});
  return {std::make_shared<placement::Placement>(placement::Spec{.dialect = &dialect, .vnodes = 16}, members),
          copies};
}

const placement::Dialect& vnode() { return *placement::find_dialect("vnode"); }

TEST(Gains, AnEditIsTakenToAddOnlyIfNoOldServerGainsAKey) {
  std::mt19937 random(1);
  size_t only_adding = 0;
  for (const placement::Dialect& dialect : placement::dialects()) {
    for (uint32_t round = 0; round < 6; ++round) {
      std::vector<uint16_t> ports{1, 2, 3, 4};
      const RingLayout before = ring_of(dialect, ports, 1 + round % 2);
      ports.insert(ports.begin() + random() % 5, 5);
      if (round > 3) std::erase(ports, 2);
      const RingLayout after = ring_of(dialect, ports, before.copies);
      if (!only_adds_servers(before, after)) continue;
      ++only_adding;
      for (int number = 0; number < 300; ++number) {
        const std::string key = std::to_string(number);
        for (const placement::Member& old : before.placement->members())
          ASSERT_LE(after.puts_on(old.address, key), before.puts_on(old.address, key)) << dialect.name;
      }
    }
  }
  EXPECT_GT(only_adding, 20);
}

TEST(Gains, AKeyIsBehindTheFenceOfTheLatestEditThatGaveItToTheServer) {
  const RingLayout three = ring_of(vnode(), {1, 2, 3});
  const RingLayout two = ring_of(vnode(), {1, 2});
  const Gains gains =
      with_gain(with_gain({}, {{three}, std::make_shared<Fence>(10)}), {{two}, std::make_shared<Fence>(20)});
  const placement::Address server{"server", 1};
  std::map<uint64_t, size_t> seen;
  for (int number = 0; number < 300; ++number) {
    const std::string key = std::to_string(number);
    const Fence* fence = fence_of(gains, server, key);
    const uint64_t expected = three.puts_on(server, key) ? 0 : two.puts_on(server, key) ? 10 : 20;
    ASSERT_EQ(fence != nullptr ? fence->cas() : 0, expected);
    ++seen[expected];
  }
  EXPECT_EQ(seen.size(), 3);
}

TEST(Gains, ScalingUpAndDownForEverKeepsOne) {
  Gains gains;
  for (int edit = 0; edit < 100; ++edit)
    gains = with_gain(gains, {{ring_of(vnode(), {1, 2})}, std::make_shared<Fence>()});
  EXPECT_EQ(gains.size(), 1);
}

TEST(Gains, PastTheLimitEveryKeyIsBehindAFence) {
  Gains gains;
  for (uint16_t edit = 0; edit < 2 * kMostGains; ++edit)
    gains = with_gain(gains,
                      {{ring_of(vnode(), {1, static_cast<uint16_t>(2 + edit)})}, std::make_shared<Fence>()});
  ASSERT_EQ(gains.size(), kMostGains);
  EXPECT_TRUE(gains.back().before.empty());
}

}  // namespace
}  // namespace mcring
