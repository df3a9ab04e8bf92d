#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "placement/spec.h"

// The arithmetic of the placements that have no ring.
namespace mcring::placement {

// A server's draw for a key in rendezvous hashing. Among equal weights the highest wins.
constexpr uint64_t draw(uint32_t key_hash, uint64_t label_hash) {
  uint64_t x = label_hash + key_hash * 0x9E3779B97F4A7C15;
  x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9;
  x = (x ^ x >> 27) * 0x94D049BB133111EB;
  return x ^ x >> 31;
}

// -log2 of a draw taken as a fraction, with 24 binary places. The least cost per unit of weight wins. It
// never rises with the draw, and is worked out in integers because libm's logarithm differs between CPUs.
uint64_t cost(uint64_t draw);

// Lamping and Veach's jump consistent hash.
uint64_t jump(uint64_t key, uint64_t entries);

// Appends the text that pymemcache hashes for a key, which depends on the Python type it was given as.
void append_python_text(std::string& out, std::string_view key, KeyType type);

}  // namespace mcring::placement
