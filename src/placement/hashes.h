#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string_view>

namespace mcring::placement {

using HashFunction = uint32_t (*)(std::string_view);

// A key hash under the name that configuration files use. Every one gives the same value on every CPU.
struct KeyHash {
  std::string_view name;
  HashFunction function;
  uint64_t (*wide)(std::string_view) = nullptr;  // all 64 bits, where `function` gives only the low 32
};

std::span<const KeyHash> key_hashes();
const KeyHash* find_key_hash(std::string_view name);

// The digest as four little-endian words, which ketama uses as four points.
std::array<uint32_t, 4> md5_words(std::string_view text);
uint32_t sha1_big_endian(std::string_view text);
uint64_t xxh3_64(std::string_view text);
uint64_t seeded_xxh3_64(std::string_view text, uint64_t seed);
// MurmurHash64A with mcrouter's seed, of a text or of a word's little-endian bytes.
uint64_t murmur64a(std::string_view text);
uint64_t murmur64a_of_word(uint64_t word);

}  // namespace mcring::placement
