#pragma once

#include <string_view>

#include "config/yaml.h"

namespace mcring::mcrouter {

constexpr size_t kMaxJsonDepth = 64;

// Reads JSON as mcrouter takes it, with comments and trailing commas. Boost.JSON would not say where each
// value is. A string is a quoted scalar, and a number or a Boolean is an unquoted one. Throws Refusal.
config::Node parse_json(std::string_view text);

}  // namespace mcring::mcrouter
