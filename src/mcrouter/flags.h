#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "config/config.h"

namespace mcring::mcrouter {

// mcrouter's command line. The initial values are its defaults.
struct Flags {
  std::string config;  // --config: file:PATH, or JSON. It overrides the next two.
  std::string config_file;
  std::string config_text;

  std::vector<uint16_t> ports;
  std::vector<uint16_t> tls_ports;
  std::vector<std::string> hosts;
  std::optional<std::string> route_prefix;  // with both outer slashes
  bool sends_invalid_route_to_default = false;
  uint32_t threads = 0;  // 0 unless given

  config::Duration server_timeout{1000};
  config::Duration cross_region_timeout{0};
  config::Duration cross_cluster_timeout{0};
  uint32_t timeouts_until_tko = 3;
  bool misses_on_get_errors = true;
  bool allows_flush = false;
  bool reloads = true;

  std::string cert;
  std::string key;
  std::string ca;
  bool verifies_peers = false;

  std::vector<std::string> notes;  // on each flag that has no counterpart

  std::string default_prefix() const { return route_prefix.value_or("/././"); }
};

// Throws config::BadValue.
Flags read_flags(std::span<const std::string> words);

// "/region/cluster/", with or without its outer slashes. Throws config::BadValue.
std::string read_routing_prefix(std::string_view text);

}  // namespace mcring::mcrouter
