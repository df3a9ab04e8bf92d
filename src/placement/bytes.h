#pragma once

#include <cstdint>
#include <string_view>

namespace mcring::placement {

// Up to four bytes as a little-endian number.
constexpr uint32_t little_endian(std::string_view bytes) {
  uint32_t value = 0;
  for (size_t i = 0; i < bytes.size() && i < 4; ++i) {
    value |= uint32_t{static_cast<uint8_t>(bytes[i])} << (8 * i);
  }
  return value;
}

// The same for up to eight.
constexpr uint64_t little_endian_64(std::string_view bytes) {
  return little_endian(bytes) | (bytes.size() > 4 ? uint64_t{little_endian(bytes.substr(4))} << 32 : 0);
}

// Calls `visit` with each code point of UTF-8 text. A byte that starts no valid sequence stands for itself.
template <typename Visit>
void for_each_code_point(std::string_view text, Visit visit) {
  while (!text.empty()) {
    const auto lead = static_cast<uint8_t>(text[0]);
    size_t length = 1 + size_t{lead >= 0xC2} + size_t{lead >= 0xE0} + size_t{lead >= 0xF0};
    bool valid = length > 1 && length <= text.size() && lead <= 0xF4;
    uint32_t point = lead & (0xFFU >> (length + 1));
    for (size_t i = 1; valid && i < length; ++i) {
      const auto next = static_cast<uint8_t>(text[i]);
      valid = (next & 0xC0) == 0x80;
      point = point << 6 | (next & 0x3FU);
    }
    if (!valid) {
      point = lead;
      length = 1;
    }
    visit(point);
    text.remove_prefix(length);
  }
}

}  // namespace mcring::placement
