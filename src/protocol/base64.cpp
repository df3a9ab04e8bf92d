#include "protocol/base64.h"

#include <array>
#include <cstdint>

namespace mcring::protocol {
namespace {

constexpr std::string_view kAlphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
constexpr uint8_t kForeign = 0xFF;
constexpr auto kDigits = [] {
  std::array<uint8_t, 256> digits{};
  digits.fill(kForeign);
  for (uint8_t i = 0; i < 64; ++i) digits[static_cast<uint8_t>(kAlphabet[i])] = i;
  digits['='] = 0;
  return digits;
}();

uint8_t digit(char byte) { return kDigits[static_cast<uint8_t>(byte)]; }

}  // namespace

std::optional<std::string_view> decode_base64(std::string_view text, char* out) {
  const auto digits = std::ranges::count_if(text, [](char byte) { return digit(byte) != kForeign; });
  if (digits == 0 || digits % 4 != 0) return std::nullopt;

  Cursor cursor{out};
  uint32_t group = 0;
  size_t count = 0;
  size_t padding = 0;
  for (const char byte : text) {
    if (digit(byte) == kForeign) continue;
    padding += byte == '=' ? 1 : 0;
    group = group << 6 | digit(byte);
    if (++count % 4 != 0) continue;
    cursor << static_cast<char>(group >> 16) << static_cast<char>(group >> 8) << static_cast<char>(group);
    if (padding > 0) break;
  }
  if (padding > 2) return std::nullopt;
  return std::string_view(out, cursor.at - padding);
}

void write_base64(Cursor& out, std::string_view bytes) {
  for (size_t start = 0; start < bytes.size(); start += 3) {
    const std::string_view part = bytes.substr(start, 3);
    uint32_t group = 0;
    for (size_t i = 0; i < part.size(); ++i) group |= uint32_t{static_cast<uint8_t>(part[i])} << (16 - 8 * i);
    for (size_t i = 0; i < 4; ++i) out << (i <= part.size() ? kAlphabet[group >> (18 - 6 * i) & 63] : '=');
  }
}

}  // namespace mcring::protocol
