#pragma once

#include "protocol/message.h"

namespace mcring::protocol {

// Parses what follows the verb of mg, ms, md, ma or me. Returns the line to answer with, or nothing.
std::string_view parse_meta(std::string_view rest, Message& message, Scratch& scratch);

}  // namespace mcring::protocol
