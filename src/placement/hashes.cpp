#include "placement/hashes.h"

// The EVP interface costs more than the digest itself on a short key, and FIPS mode takes MD5 out of it.
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/md5.h>
#include <openssl/sha.h>
#include <xxhash.h>
#include <zlib.h>

#include <algorithm>
#include <bit>

#include "placement/bytes.h"

namespace mcring::placement {
namespace {

// twemproxy and libmemcached widen a plain `char`, which is signed on x86. Warm fleets depend on it.
constexpr uint32_t sign_extended(char byte) {
  const uint32_t value = static_cast<uint8_t>(byte);
  return value < 0x80 ? value : value | 0xFFFFFF00;
}

template <typename Context, size_t Size, auto Init, auto Update, auto Final>
std::array<char, Size> digest(std::string_view text) {
  Context context;
  std::array<char, Size> result{};
  Init(&context);
  Update(&context, text.data(), text.size());
  Final(reinterpret_cast<unsigned char*>(result.data()), &context);
  return result;
}

// Most keys fit one block with their padding, which saves OpenSSL's buffering.
uint32_t md5(std::string_view key) {
  constexpr size_t kLengthAt = MD5_CBLOCK - 8;
  if (key.size() >= kLengthAt) return md5_words(key)[0];
  std::array<unsigned char, MD5_CBLOCK> block{};
  key.copy(reinterpret_cast<char*>(block.data()), key.size());
  block[key.size()] = 0x80;
  block[kLengthAt] = static_cast<unsigned char>(key.size() << 3);
  block[kLengthAt + 1] = static_cast<unsigned char>(key.size() >> 5);
  MD5_CTX context;
  MD5_Init(&context);
  MD5_Transform(&context, block.data());
  return context.A;
}

uint32_t sha1(std::string_view key) {
  return little_endian({digest<SHA_CTX, 20, SHA1_Init, SHA1_Update, SHA1_Final>(key).data(), 4});
}

uint32_t sha256(std::string_view key) {
  return little_endian({digest<SHA256_CTX, 32, SHA256_Init, SHA256_Update, SHA256_Final>(key).data(), 4});
}

uint64_t xxh64(std::string_view key) { return XXH64(key.data(), key.size(), 0); }

template <uint64_t (*Wide)(std::string_view)>
uint32_t low_half(std::string_view key) {
  return static_cast<uint32_t>(Wide(key));
}

uint32_t crc32a(std::string_view key) {
  return static_cast<uint32_t>(crc32_z(0, reinterpret_cast<const Bytef*>(key.data()), key.size()));
}

uint32_t crc32_15_bits(std::string_view key) { return crc32a(key) >> 16 & 0x7FFF; }

// XMODEM's table, but the running value is never cut to 16 bits.
uint32_t crc16(std::string_view key) {
  static constexpr auto kTable = [] {
    std::array<uint16_t, 256> table{};
    for (uint32_t byte = 0; byte < 256; ++byte) {
      uint32_t crc = byte << 8;
      for (int bit = 0; bit < 8; ++bit) crc = (crc & 0x8000) != 0 ? crc << 1 ^ 0x1021 : crc << 1;
      table[byte] = static_cast<uint16_t>(crc);
    }
    return table;
  }();
  uint32_t h = 0;
  for (const char byte : key) h = h << 8 ^ kTable[(h >> 8 ^ static_cast<uint8_t>(byte)) & 0xFF];
  return h;
}

uint32_t one_at_a_time(std::string_view key) {
  uint32_t h = 0;
  for (const char byte : key) {
    h = (h + sign_extended(byte)) * 1025;
    h ^= h >> 6;
  }
  h *= 9;
  return (h ^ h >> 11) * 32769;
}

// The FNV family and Java's hashCode are one fold, over bytes or over UTF-16 code units.
struct Fold {
  uint32_t start;
  uint32_t (*step)(uint32_t h, uint32_t unit);
};
constexpr Fold kFnv1Of32{0x811C9DC5, [](uint32_t h, uint32_t unit) { return h * 0x01000193 ^ unit; }};
constexpr Fold kFnv1aOf32{0x811C9DC5, [](uint32_t h, uint32_t unit) { return (h ^ unit) * 0x01000193; }};
constexpr Fold kFnv1Of64{0x84222325, [](uint32_t h, uint32_t unit) { return h * 0x1B3 ^ unit; }};
constexpr Fold kFnv1aOf64{0x84222325, [](uint32_t h, uint32_t unit) { return (h ^ unit) * 0x1B3; }};
constexpr Fold kHashCode{0, [](uint32_t h, uint32_t unit) { return h * 31 + unit; }};

template <const Fold& F>
uint32_t over_bytes(std::string_view key) {
  uint32_t h = F.start;
  for (const char byte : key) h = F.step(h, sign_extended(byte));
  return h;
}

template <const Fold& F>
uint32_t over_utf16(std::string_view key) {
  uint32_t h = F.start;
  for_each_code_point(key, [&h](uint32_t point) {
    if (point > 0xFFFF) {
      h = F.step(h, 0xD800 + ((point - 0x10000) >> 10));
      point = 0xDC00 + (point & 0x3FF);
    }
    h = F.step(h, point);
  });
  return h;
}

// SuperFastHash, but starting from 0 instead of the length.
uint32_t hsieh(std::string_view key) {
  uint32_t h = 0;
  for (; key.size() >= 4; key.remove_prefix(4)) {
    h += little_endian(key.substr(0, 2));
    h ^= h << 16 ^ little_endian(key.substr(2, 2)) << 11;
    h += h >> 11;
  }
  const auto avalanche = [&h](int left, int right, uint32_t extra = 0) {
    h ^= h << left ^ extra;
    h += h >> right;
  };
  h += little_endian(key.substr(0, 2));
  if (key.size() == 1) avalanche(10, 1);
  if (key.size() == 2) avalanche(11, 17);
  if (key.size() == 3) avalanche(16, 11, sign_extended(key[2]) << 18);
  avalanche(3, 5);
  avalanche(4, 17);
  avalanche(25, 6);
  return h;
}

uint32_t murmur2(std::string_view key) {
  constexpr uint32_t kM = 0x5BD1E995;
  const auto length = static_cast<uint32_t>(key.size());
  uint32_t h = 0xDEADBEEF * length ^ length;
  for (; key.size() >= 4; key.remove_prefix(4)) {
    const uint32_t k = little_endian(key) * kM;
    h = h * kM ^ (k ^ k >> 24) * kM;
  }
  if (!key.empty()) h = (h ^ little_endian(key)) * kM;
  h = (h ^ h >> 13) * kM;
  return h ^ h >> 15;
}

uint32_t murmur3(std::string_view key) {
  const auto scrambled = [](std::string_view bytes) {
    return std::rotl(little_endian(bytes) * 0xCC9E2D51, 15) * 0x1B873593;
  };
  const auto length = static_cast<uint32_t>(key.size());
  uint32_t h = 0;
  for (; key.size() >= 4; key.remove_prefix(4)) h = std::rotl(h ^ scrambled(key), 13) * 5 + 0xE6546B64;
  h ^= scrambled(key) ^ length;
  h = (h ^ h >> 16) * 0x85EBCA6B;
  h = (h ^ h >> 13) * 0xC2B2AE35;
  return h ^ h >> 16;
}

class Murmur64 {
 public:
  explicit Murmur64(size_t length) : h_(kSeed ^ length * kM) {}

  void add_word(uint64_t word) { add_tail(fold(word * kM) * kM); }
  void add_tail(uint64_t tail) { h_ = (h_ ^ tail) * kM; }
  uint64_t result() const { return fold(fold(h_) * kM); }

 private:
  static constexpr uint64_t kSeed = 4193360111;
  static constexpr uint64_t kM = 0xC6A4A7935BD1E995;
  static uint64_t fold(uint64_t x) { return x ^ x >> 47; }

  uint64_t h_;
};

// lookup3 with initial value 13. Each round works on the three words in rotation.
uint32_t jenkins(std::string_view key) {
  std::array<uint32_t, 3> words{};
  words.fill(0xDEADBEEF + static_cast<uint32_t>(key.size()) + 13);
  while (!key.empty()) {
    for (uint32_t& word : words) {
      word += little_endian(key);
      key.remove_prefix(std::min<size_t>(4, key.size()));
    }
    size_t i = 0;
    if (key.empty()) {
      for (const int turn : {14, 11, 25, 16, 4, 14, 24}) {
        const uint32_t y = words[(i + 1) % 3];
        uint32_t& x = words[(i++ + 2) % 3];
        x = (x ^ y) - std::rotl(y, turn);
      }
    } else {
      for (const int turn : {4, 6, 8, 16, 19, 4}) {
        uint32_t& z = words[(i + 2) % 3];
        words[i % 3] = (words[i % 3] - z) ^ std::rotl(z, turn);
        z += words[++i % 3];
      }
    }
  }
  return words[2];
}

constexpr KeyHash kKeyHashes[] = {
    {"md5", md5},
    {"one_at_a_time", one_at_a_time},
    {"fnv1_32", over_bytes<kFnv1Of32>},
    {"fnv1a_32", over_bytes<kFnv1aOf32>},
    {"fnv1_64", over_bytes<kFnv1Of64>},
    {"fnv1a_64", over_bytes<kFnv1aOf64>},
    {"crc16", crc16},
    {"crc32", crc32_15_bits},
    {"crc32a", crc32a},
    {"hsieh", hsieh},
    {"murmur", murmur2},
    {"jenkins", jenkins},
    {"murmur3_32", murmur3},
    {"java_hashcode", over_utf16<kHashCode>},
    {"java_fnv1_32", over_utf16<kFnv1Of32>},
    {"java_fnv1a_32", over_utf16<kFnv1aOf32>},
    {"java_fnv1_64", over_utf16<kFnv1Of64>},
    {"java_fnv1a_64", over_utf16<kFnv1aOf64>},
    {"xxh3", low_half<xxh3_64>, xxh3_64},
    {"sha1", sha1},
    {"sha256", sha256},
    {"xxh64", low_half<xxh64>, xxh64},
    {"murmur64a", low_half<murmur64a>, murmur64a},
};

}  // namespace

std::span<const KeyHash> key_hashes() { return kKeyHashes; }

const KeyHash* find_key_hash(std::string_view name) {
  const auto* found = std::ranges::find(kKeyHashes, name, &KeyHash::name);
  return found == std::end(kKeyHashes) ? nullptr : found;
}

std::array<uint32_t, 4> md5_words(std::string_view text) {
  const auto bytes = digest<MD5_CTX, 16, MD5_Init, MD5_Update, MD5_Final>(text);
  std::array<uint32_t, 4> words{};
  for (size_t i = 0; i < 4; ++i) words[i] = little_endian({&bytes[4 * i], 4});
  return words;
}

uint32_t sha1_big_endian(std::string_view text) { return __builtin_bswap32(sha1(text)); }

uint64_t xxh3_64(std::string_view text) { return XXH3_64bits(text.data(), text.size()); }

uint64_t seeded_xxh3_64(std::string_view text, uint64_t seed) {
  return XXH3_64bits_withSeed(text.data(), text.size(), seed);
}

uint64_t murmur64a(std::string_view text) {
  Murmur64 hash(text.size());
  for (; text.size() >= 8; text.remove_prefix(8)) hash.add_word(little_endian_64(text));
  if (!text.empty()) hash.add_tail(little_endian_64(text));
  return hash.result();
}

uint64_t murmur64a_of_word(uint64_t word) {
  Murmur64 hash(sizeof word);
  hash.add_word(word);
  return hash.result();
}

}  // namespace mcring::placement
