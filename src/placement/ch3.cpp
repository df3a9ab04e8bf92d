#include "placement/ch3.h"

#include <array>
#include <bit>

#include "placement/hashes.h"
#include "placement/spooky.h"

namespace mcring::placement {
namespace {

constexpr uint32_t kCh3Stride = 23;  // between the bits of one number; also the most digits that one can have
constexpr uint32_t kCh3Tries = 32;

// The endless row of bits that a hash stands for. Each word is the hash of the one before.
class BitRow {
 public:
  explicit BitRow(uint64_t hash) : last_(hash) { words_[0] = hash; }

  uint32_t bit(uint32_t place) {
    while (known_ <= place / 64) words_[known_++] = last_ = murmur64a_of_word(last_);
    return words_[place / 64] >> place % 64 & 1;
  }

  // A number with this many binary digits, the first of which is 1.
  uint32_t number(uint32_t digits, uint32_t place) {
    uint32_t value = 1;
    for (uint32_t i = 1; i < digits; ++i) value = value << 1 | bit(place + i * kCh3Stride);
    return value;
  }

 private:
  std::array<uint64_t, kCh3Stride * kCh3Stride * kCh3Tries / 64 + 1> words_;  // set only below known_
  uint32_t known_ = 1;
  uint64_t last_;
};

}  // namespace

uint32_t ch3(uint64_t hash, uint32_t servers) {
  if (servers == 1) return 0;
  BitRow row(hash);
  const auto digits = static_cast<uint32_t>(std::bit_width(servers - 1));
  // The upper half of the positions may be partly empty, and a key that lands on no server tries again.
  for (uint32_t round = 0;; ++round) {
    if (round == kCh3Tries) return 0;
    const uint32_t place = digits + kCh3Stride * digits * round;
    if (row.bit(place) == 0) break;
    if (const uint32_t server = row.number(digits, place); server < servers) return server;
  }
  for (uint32_t level = digits - 1; level > 0; --level) {
    if (row.bit(level) == 1) return row.number(level, level);
  }
  return 0;
}

uint32_t acceptance_draw(std::string_view text) { return spooky32(text, 0xFACE2014); }

uint32_t weighted_ch3(std::string_view text, std::span<const Member> members) {
  thread_local std::string variant;  // keeps its capacity, so that a look-up does not allocate
  std::string_view tried = text;
  for (uint32_t retry = 0;; ++retry) {
    const uint32_t server = ch3(murmur64a(tried), static_cast<uint32_t>(members.size()));
    if (retry == kCh3Tries - 1 || acceptance_draw(tried) < acceptance_limit(members[server].chance))
      return server;
    // mcrouter appends the number's digits lowest first.
    variant.assign(text).push_back(static_cast<char>('0' + retry % 10));
    if (retry >= 10) variant.push_back(static_cast<char>('0' + retry / 10));
    tried = variant;
  }
}

}  // namespace mcring::placement
