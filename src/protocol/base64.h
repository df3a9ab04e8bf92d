#pragma once

#include <optional>
#include <string_view>

#include "protocol/words.h"

namespace mcring::protocol {

// Decodes as memcached does, since one key must mean one item: foreign characters are skipped, spare bits are
// ignored and the first padded group is the last. `out` needs room for three quarters of the text.
std::optional<std::string_view> decode_base64(std::string_view text, char* out);

void write_base64(Cursor& out, std::string_view bytes);

}  // namespace mcring::protocol
