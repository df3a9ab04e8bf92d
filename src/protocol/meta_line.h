#pragma once

#include "protocol/command_line.h"
#include "protocol/words.h"

namespace mcring::protocol {

// Parses what follows the verb of mg, ms, md, ma or me. Returns the line to answer with, or nothing.
std::string_view parse_meta(std::string_view rest, CommandLine& line, Scratch& scratch);

// The two checks below serve the classic commands too.

// memcached releases disagree on whether a NUL ends the line.
constexpr bool is_valid_key(std::string_view key) {
  return key.size() <= kMaxKey && key.find('\0') == std::string_view::npos;
}

// If the length is readable the block is taken as data whatever else is wrong, or a value could run as
// commands.
inline void find_block(std::string_view length_word, CommandLine& line) {
  const int32_t length = to_number<int32_t>(length_word).value_or(-1);
  line.has_block = length >= 0 && length <= INT32_MAX - 2;
  if (line.has_block) line.request.value_length = static_cast<uint32_t>(length);
}

}  // namespace mcring::protocol
