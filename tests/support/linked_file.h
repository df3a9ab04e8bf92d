#pragma once

#include <array>
#include <boost/json/value.hpp>
#include <map>

#include "support/running_proxy.h"

namespace mcring::testing {

// A file with a gutter, prefixes, replicas, zones and the hot-key cache, for keys such as k12r3. Each of the
// hot keys k0 to k3 goes to a pool of another kind.
struct LinkedFile {
  static constexpr std::chrono::milliseconds kCacheTtl = 300ms;

  static bool is_cached(const std::string& key) { return key.starts_with("k0") || key.starts_with("k4"); }
  // How often one proxy has used the gutter and the zones, and has seen a prefix move.
  static std::map<std::string, uint64_t> counters(const boost::json::value& status, const std::string& log);

  // `main` is the pool that clients use. With each of `moves`, the prefix k1 leads to the next of three
  // pools.
  std::string yaml(Layout main, size_t proxy, size_t moves) const;

  std::array<Address, 8> servers;
};

}  // namespace mcring::testing
