#pragma once

#include <string>
#include <string_view>

#include "config/report.h"

namespace mcring::config {

// Turns a file as an editor saved it into UTF-8 with "\n" line ends. Reports what the YAML parser would only
// stumble over, such as tabs, and mends it so that the same run can find the file's other mistakes.
std::string clean_text(std::string_view bytes, Report& report);

bool is_utf8(std::string_view text);

}  // namespace mcring::config
