#pragma once

#include <boost/json/parse.hpp>
#include <boost/json/value.hpp>
#include <sstream>

#include "support/process.h"

// The files of tests/data/placement. `folder` is "" or "marked/".
namespace mcring::testing {

inline std::vector<std::string> vector_keys(const std::string& folder) {
  std::vector<std::string> keys;
  std::istringstream lines(read_file(MCRING_SOURCE "/tests/data/placement/" + folder + "keys.txt"));
  for (std::string key; getline(lines, key);) keys.push_back(key);
  return keys;
}

inline boost::json::array vector_cases(const std::string& folder, const std::string& dialect) {
  return boost::json::parse(read_file(MCRING_SOURCE "/tests/data/placement/" + folder + dialect + ".json"))
      .at("cases")
      .as_array();
}

}  // namespace mcring::testing
