#pragma once

#include "protocol/message.h"

namespace mcring::protocol {

constexpr size_t kMaxKeysPerRequest = 1'000'000;

// Takes a line without its ending. The result views `line` and `scratch`.
Message parse_command_line(std::string_view line, Scratch& scratch);

std::string_view version_line();
// Makes the request ask for this section of the statistics. Returns an error line to answer with instead, or
// nothing.
std::string_view choose_stats(std::string_view section, Request& request, Scratch& scratch);

// Whether this is the start of get, gets, gat or gats, the only lines that may be long.
bool starts_retrieval(std::string_view text);

}  // namespace mcring::protocol
