#include "memory/allocator.h"

#include <gtest/gtest.h>

#include <random>

#include "memory/outbox.h"

namespace mcring::memory {
namespace {

TEST(Allocator, BlocksAreLargeEnoughAndWasteAQuarterAtMost) {
  Budget budget(64 * kMiB);
  Allocator allocator(budget);
  for (size_t bytes = 64; bytes < 4 * kMiB; bytes += 1 + bytes / 17) {
    const Buffer buffer(allocator, bytes);
    ASSERT_GE(buffer.capacity(), bytes);
    ASSERT_LE(buffer.capacity(), bytes + bytes / 4);
  }
}

TEST(Allocator, ReusesBlocksAndFreesThoseThatGoUnwanted) {
  Budget budget(kMiB);
  Allocator allocator(budget);
  const char* first = Buffer(allocator, "abc").view().data();
  EXPECT_EQ(Buffer(allocator, "def").view().data(), first);
  allocator.trim();
  EXPECT_GT(budget.used(), 0);
  allocator.trim();
  EXPECT_EQ(budget.used(), 0);
}

TEST(Allocator, GreaterNeedsGetWhatLesserOnesAreRefused) {
  Budget budget(16 * kMiB);
  Allocator allocator(budget);
  std::vector<Buffer> held;
  for (const auto& [need, mebibytes] : {std::pair{Priority::prefetch, 8},
                                        {Priority::blocked, 12},
                                        {Priority::small, 15},
                                        {Priority::tiny, 16}}) {
    const size_t starvations = budget.starvations();
    while (held.emplace_back(allocator, 256 * kKiB, need).capacity() > 0) {
    }
    EXPECT_LE(budget.used(), mebibytes * kMiB);
    EXPECT_GE(budget.used(), mebibytes * kMiB - 260 * kKiB);
    EXPECT_EQ(budget.starvations() > starvations, need != Priority::prefetch);
  }
}

TEST(Allocator, GivesUpSpareBlocksForOneOfAnotherSize) {
  Budget budget(16 * kMiB);
  Allocator allocator(budget);
  EXPECT_GT(Buffer(allocator, 6 * kMiB, Priority::prefetch).capacity(), 0);
  EXPECT_GT(Buffer(allocator, 5 * kMiB, Priority::prefetch).capacity(), 0);
}

TEST(Outbox, GivesBackExactlyWhatWentIn) {
  Budget budget(64 * kMiB);
  Allocator allocator(budget);
  Outbox outbox(allocator);
  std::mt19937 random(3);
  std::string expected;
  for (int round = 0; round < 1000; ++round) {
    const std::string piece(random() % (round % 7 == 0 ? 40'000 : 300), static_cast<char>('a' + round % 26));
    expected += piece;
    if (round % 2 == 0) {
      outbox.append(piece);
    } else {
      outbox.append(Buffer(allocator, piece));
    }
    std::string held;
    for (const Buffer& chunk : outbox.chunks()) held += chunk.view();
    ASSERT_EQ(held, expected);
    const size_t written = random() % (expected.size() + 1);
    outbox.consume(written);
    expected.erase(0, written);
    ASSERT_EQ(outbox.size(), expected.size());
  }
  outbox.clear();
  EXPECT_TRUE(outbox.chunks().empty());
}

}  // namespace
}  // namespace mcring::memory
