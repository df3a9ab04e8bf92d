#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace mcring::admin {

// Takes the value of an Accept-Encoding header.
bool accepts_gzip(std::string_view encodings);

// Nothing if zlib fails.
std::optional<std::string> gzipped(std::string_view bytes);

}  // namespace mcring::admin
