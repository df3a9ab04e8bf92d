#pragma once

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace mcring::protocol {

// A line without its "\r\n" or "\n".
constexpr std::string_view without_ending(std::string_view line) {
  if (line.ends_with('\n')) line.remove_suffix(1);
  if (line.ends_with('\r')) line.remove_suffix(1);
  return line;
}

// Takes the next word off `text`; empty when there is none. Only spaces separate words.
[[gnu::always_inline]] constexpr std::string_view take_word(std::string_view& text) {
  while (!text.empty() && text.front() == ' ') text.remove_prefix(1);
  const std::string_view word(text.data(), std::min(text.find(' '), text.size()));
  text.remove_prefix(word.size());
  return word;
}

constexpr bool is_blank(std::string_view text) {
  return text.find_first_not_of(' ') == std::string_view::npos;
}

// A whole word as a decimal number. Like memcached, this takes a plus sign and trailing white space.
template <typename Number>
std::optional<Number> to_number(std::string_view word) {
  if (word.starts_with('+') && !word.starts_with("+-")) word.remove_prefix(1);
  Number number{};
  const char* last = word.data() + word.size();
  const auto [end, error] = std::from_chars(word.data(), last, number);
  if (error != std::errc() || (end != last && (*end < '\t' || *end > '\r'))) return std::nullopt;
  return number;
}

// The number that follows the last `prefix` in a line, or 0.
inline uint64_t number_after(std::string_view prefix, std::string_view line) {
  const size_t at = line.rfind(prefix);
  std::string_view rest = at == std::string_view::npos ? "" : line.substr(at + prefix.size());
  return to_number<uint64_t>(take_word(rest)).value_or(0);
}

// Decodes %XX, as keys are written in a metadump and in a URL.
inline std::string percent_decoded(std::string_view text) {
  std::string bytes;
  for (size_t i = 0; i < text.size(); ++i) {
    auto byte = static_cast<uint8_t>(text[i]);
    if (byte == '%' && i + 2 < text.size()) {
      std::from_chars(&text[i + 1], &text[i + 2] + 1, byte, 16);
      i += 2;
    }
    bytes += static_cast<char>(byte);
  }
  return bytes;
}

// Any key as one printable word.
inline std::string percent_encoded(std::string_view bytes) {
  constexpr std::string_view kDigits = "0123456789ABCDEF";
  std::string text;
  for (const char letter : bytes) {
    const auto byte = static_cast<uint8_t>(letter);
    text += byte > ' ' && byte < 127 && byte != '%'
                ? std::string{letter}
                : std::string{'%', kDigits[byte >> 4], kDigits[byte & 15]};
  }
  return text;
}

// Writes into memory that the caller has made large enough.
struct Cursor {
  char* at;

  Cursor& operator<<(std::string_view text) {
    at = std::copy(text.begin(), text.end(), at);
    return *this;
  }
  Cursor& operator<<(char byte) {
    *at++ = byte;
    return *this;
  }
  template <std::integral Number>
  Cursor& operator<<(Number number) {
    at = std::to_chars(at, at + 20, number).ptr;
    return *this;
  }
};

}  // namespace mcring::protocol
