#pragma once

#include <string>

#include "topology/pool_snapshot.h"

// Statistics in exactly twemproxy's shape. Collectors break on one extra field, so nothing of ours goes in.
namespace mcring::admin {

struct Identity {
  std::string host;
  int64_t uptime;     // seconds
  int64_t timestamp;  // seconds since the epoch
};

// One line of JSON, with its newline.
std::string twemproxy_stats(const Topology& topology, const Identity& identity);

// What `--describe-stats` prints.
std::string describe_twemproxy_stats();

}  // namespace mcring::admin
