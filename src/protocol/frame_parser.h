#pragma once

#include <optional>

#include "protocol/command_line.h"

namespace mcring::protocol {

struct Frame {
  Message message;  // the text or meta command that it stands for
  size_t size = 0;  // of all that comes before the value
};

// Takes bytes that begin with kRequestMagic, and gives nothing until the header, extras and key are there.
// The result views `bytes` and `scratch`.
std::optional<Frame> parse_frame(std::string_view bytes, Access access, Scratch& scratch);

}  // namespace mcring::protocol
