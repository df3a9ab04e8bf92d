#include "placement/scores.h"

#include <fmt/format.h>

#include <bit>

#include "placement/bytes.h"

namespace mcring::placement {

uint64_t cost(uint64_t draw) {
  draw |= 1;
  const int zeros = std::countl_zero(draw);
  uint64_t mantissa = draw << zeros >> 32;  // 1 to 2, with 31 binary places
  uint64_t fraction = 0;
  for (int place = 0; place < 24; ++place) {  // each squaring gives one more bit of the logarithm
    mantissa = mantissa * mantissa >> 31;
    const uint64_t bit = mantissa >> 32;
    mantissa >>= bit;
    fraction = fraction << 1 | bit;
  }
  return (static_cast<uint64_t>(zeros + 1) << 24) - fraction;
}

uint64_t jump(uint64_t key, uint64_t entries) {
  uint64_t entry = 0;
  for (double next = 0; next < static_cast<double>(entries);) {
    entry = static_cast<uint64_t>(next);
    key = key * 2862933555777941757 + 1;
    next = static_cast<double>(entry + 1) * (0x1p31 / static_cast<double>((key >> 33) + 1));
  }
  return entry;
}

void append_python_text(std::string& out, std::string_view key, KeyType type) {
  if (type == KeyType::str) {
    for_each_code_point(key, [&out](uint32_t point) { out += static_cast<char>(point); });
    return;
  }
  const auto has = [key](char byte) { return key.find(byte) != std::string_view::npos; };
  const char quote = has('\'') && !has('"') ? '"' : '\'';
  out += {'b', quote};
  for (const char byte : key) {
    const auto code = static_cast<uint8_t>(byte);
    if (byte == quote || byte == '\\') {
      out += {'\\', byte};
    } else if (const size_t named = std::string_view("\t\n\r").find(byte); named != std::string_view::npos) {
      out += {'\\', "tnr"[named]};
    } else if (code < 0x20 || code >= 0x7F) {
      fmt::format_to(std::back_inserter(out), "\\x{:02x}", code);
    } else {
      out += byte;
    }
  }
  out += quote;
}

}  // namespace mcring::placement
