#include "placement/spooky.h"

#include <algorithm>
#include <array>
#include <bit>

#include "placement/bytes.h"

namespace mcring::placement {
namespace {

constexpr uint64_t kFiller = 0xDEADBEEFDEADBEEF;
constexpr size_t kBlockBytes = 96;

// The hash's state. An index wraps round, so that a round is the same step at each word in turn.
template <size_t Size>
struct Wheel {
  std::array<uint64_t, Size> words;

  uint64_t& operator[](size_t index) { return words[index % Size]; }
};

// Past the end of the text, the bytes are zeros.
uint64_t word_at(std::string_view text, size_t index) {
  return little_endian_64(text.substr(std::min(8 * index, text.size())));
}

uint64_t short_spooky(std::string_view text, uint64_t seed) {
  Wheel<4> v{{seed, seed, kFiller, kFiller}};
  const uint64_t length = text.size();
  for (bool mixes = true; text.size() >= 16; text.remove_prefix(16), mixes = !mixes) {
    size_t i = mixes ? 2 : 0;
    v[i] += word_at(text, 0);
    v[i + 1] += word_at(text, 1);
    if (!mixes) continue;
    for (const int turn : {50, 52, 30, 41, 54, 48, 38, 37, 62, 34, 5, 36}) {
      v[i] = std::rotl(v[i], turn) + v[i + 1];
      v[i + 2] ^= v[i];
      ++i;
    }
  }
  v[2] += text.empty() ? kFiller : word_at(text, 0);
  v[3] += (text.empty() ? kFiller : word_at(text, 1)) + (length << 56);
  size_t i = 2;
  for (const int turn : {15, 52, 26, 51, 28, 9, 47, 54, 32, 25, 63}) {
    v[i + 1] ^= v[i];
    v[i] = std::rotl(v[i], turn);
    v[i + 1] += v[i];
    ++i;
  }
  return v[0];
}

// Of twelve words, i + 11 is the one before i.
uint64_t long_spooky(std::string_view text, uint64_t seed) {
  Wheel<12> v{};
  for (size_t i = 0; i < 12; ++i) v[i] = i % 3 == 2 ? kFiller : seed;
  for (; text.size() >= kBlockBytes; text.remove_prefix(kBlockBytes)) {
    size_t i = 0;
    for (const int turn : {11, 32, 43, 31, 17, 28, 39, 57, 55, 54, 22, 46}) {
      v[i] += word_at(text, i);
      v[i + 2] ^= v[i + 10];
      v[i + 11] ^= v[i];
      v[i] = std::rotl(v[i], turn);
      v[i + 11] += v[i + 1];
      ++i;
    }
  }
  for (size_t i = 0; i < 12; ++i) v[i] += word_at(text, i);
  v[11] += uint64_t{text.size()} << 56;
  for (size_t i = 0; i < 36;) {
    for (const int turn : {44, 15, 34, 21, 38, 33, 10, 13, 38, 53, 42, 54}) {
      v[i + 11] += v[i + 1];
      v[i + 2] ^= v[i + 11];
      v[i + 1] = std::rotl(v[i + 1], turn);
      ++i;
    }
  }
  return v[0];
}

}  // namespace

uint32_t spooky32(std::string_view text, uint64_t seed) {
  return static_cast<uint32_t>(text.size() < 2 * kBlockBytes ? short_spooky(text, seed)
                                                             : long_spooky(text, seed));
}

}  // namespace mcring::placement
