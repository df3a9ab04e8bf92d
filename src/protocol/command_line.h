#pragma once

#include <array>
#include <string_view>

#include "protocol/request.h"

namespace mcring::protocol {

constexpr size_t kMaxKeysPerRequest = 1'000'000;

// What one line from a client means.
struct CommandLine {
  Request request;
  std::string_view keys;    // of a retrieval, all checked, at least one
  std::string_view answer;  // if set, the whole reply: nothing is forwarded
  bool has_block = false;   // request.value_length bytes follow, even after a bad line
  bool hangs_up = false;
};

// Holds a decoded key and rewritten flags.
using Scratch = std::array<char, 1024>;

// Takes a line without its ending. The result views `line` and `scratch`.
CommandLine parse_command_line(std::string_view line, Scratch& scratch);

// Whether this is the start of get, gets, gat or gats, the only lines that may be long.
bool starts_retrieval(std::string_view text);

}  // namespace mcring::protocol
