#pragma once

#include <string>
#include <vector>

#include "config/config.h"

namespace mcring::config {

// A native file that loads as `config`, leaving out what is at its default.
std::string to_yaml(const Config& config);

// One line for each difference, for the log.
std::vector<std::string> changes(const Config& before, const Config& after);

}  // namespace mcring::config
