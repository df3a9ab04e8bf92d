#pragma once

#include <array>
#include <optional>
#include <string_view>

#include "protocol/frame.h"
#include "protocol/request.h"

namespace mcring::protocol {

constexpr size_t kMaxKeysPerRequest = 1'000'000;

enum class Access : uint8_t {
  open,    // the pool has no passwords
  locked,  // the client has yet to log in
  granted,
};

// What one line from a client means, or one frame.
struct CommandLine {
  Request request;
  std::string_view keys;    // of a retrieval, all checked, at least one
  std::string_view answer;  // if set, the whole reply: nothing is forwarded
  bool has_block = false;   // request.value_length bytes follow, even after a bad line
  bool hangs_up = false;    // after the answer, if there is one
  bool logs_in = false;     // the block is a user and password
  Echo echo;
  std::optional<Command> refused;
};

// Holds a decoded key and rewritten flags.
using Scratch = std::array<char, 1024>;

// Takes a line without its ending. The result views `line` and `scratch`.
CommandLine parse_command_line(std::string_view line, Scratch& scratch);

std::string_view version_line();
// Has the request ask for this section of the statistics. Returns the line to answer with instead, or
// nothing.
std::string_view choose_stats(std::string_view section, Request& request, Scratch& scratch);

// Whether this is the start of get, gets, gat or gats, the only lines that may be long.
bool starts_retrieval(std::string_view text);

}  // namespace mcring::protocol
