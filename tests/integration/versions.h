#pragma once

#include <fmt/format.h>

#include <map>

#include "support/running_proxy.h"

// Keys from "key0" on, all with one value, which shows when they were written.
namespace mcring::testing {

inline void write_version(const RunningProxy& proxy, size_t keys, const std::string& version) {
  Wire client = proxy.connect();
  for (size_t first = 0; first < keys; first += 200) {
    std::string sets;
    const size_t batch = std::min<size_t>(200, keys - first);
    for (size_t i = first; i < first + batch; ++i) sets += set_command(fmt::format("key{}", i), version);
    client.sends(sets).expects(repeated("STORED\r\n", batch));
  }
}

// How many keys have each value. Those that miss count under "".
using Versions = std::map<std::string, size_t>;
inline Versions read_versions(const RunningProxy& proxy, size_t keys) {
  Wire client = proxy.connect();
  std::string line = "get";
  for (size_t i = 0; i < keys; ++i) line += fmt::format(" key{}", i);
  client.sends(line + "\r\n");
  Versions found;
  for (; client.line() != "END\r\n"; --keys) {
    const std::string value = client.line();
    ++found[value.substr(0, value.size() - 2)];
  }
  if (keys > 0) found[""] = keys;
  return found;
}

}  // namespace mcring::testing
