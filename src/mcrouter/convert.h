#pragma once

#include <optional>
#include <string>

#include "config/report.h"
#include "mcrouter/flags.h"

// Turns mcrouter's configuration into a native file, in these steps:
//
//   json, document         text to values, with a record of which have been read
//   pools, routes          values to a tree of routes
//   translator, commands   each route to a Target, which stands for a native pool
//   routing_prefixes       the pool in front of those
//   native_file            targets to YAML
namespace mcring::mcrouter {

struct Converted {
  std::optional<std::string> yaml;  // absent if the report has errors
  config::Report report;
};

// What it returns loads. Reads no file, and `file` is only for messages.
Converted convert(std::string_view json, const std::string& file, const Flags& flags);

}  // namespace mcring::mcrouter
