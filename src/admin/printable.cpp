#include "admin/printable.h"

#include <fmt/format.h>

#include <bit>

namespace mcring::admin {
namespace {

// The bytes in the first character, or 0 if it is a control character or is not UTF-8.
size_t printable_length(std::string_view text) {
  const auto first = static_cast<uint8_t>(text[0]);
  if (first < 0x80) return first >= ' ' && first != 0x7f ? 1 : 0;
  const size_t length = std::countl_one(first);
  if (length < 2 || length > 4 || length > text.size()) return 0;
  uint32_t code = first & (0x7fU >> length);
  for (const char byte : text.substr(1, length - 1)) {
    if ((byte & 0xc0) != 0x80) return 0;
    code = code << 6 | (byte & 0x3f);
  }
  // By length. Anything lower has a shorter form, or is one of the control characters from 0x80 on.
  constexpr uint32_t kLowest[] = {0xa0, 0x800, 0x10000};
  const bool is_surrogate = code >= 0xd800 && code <= 0xdfff;
  return code >= kLowest[length - 2] && code <= 0x10ffff && !is_surrogate ? length : 0;
}

}  // namespace

std::string printable(std::string_view text) {
  std::string result;
  while (!text.empty()) {
    const size_t length = printable_length(text);
    result += length > 0 ? text.substr(0, length) : fmt::format("\\x{:02x}", static_cast<uint8_t>(text[0]));
    text.remove_prefix(std::max<size_t>(length, 1));
  }
  return result;
}

boost::json::value printable_json(const boost::json::value& value) {
  if (value.is_string()) return boost::json::string(printable(value.get_string()));
  if (value.is_array()) {
    boost::json::array items;
    for (const boost::json::value& item : value.get_array()) items.push_back(printable_json(item));
    return items;
  }
  if (!value.is_object()) return value;
  boost::json::object fields;
  for (const auto& field : value.get_object()) fields[printable(field.key())] = printable_json(field.value());
  return fields;
}

}  // namespace mcring::admin
