#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace mcring::placement {

struct Dialect;
struct KeyHash;
struct Part;

constexpr uint16_t kDefaultPort = 11211;
constexpr size_t kMaxServers = 10'000;
constexpr double kLeastMaxLoad = 1.01;  // leaves room to round each of kMaxServers down to whole slots
constexpr double kMostMaxLoad = 10;

// A host and port, or a Unix socket, as written: nothing here is resolved or normalised.
struct Address {
  std::string host;   // a name, an IP address without brackets, or a path
  uint16_t port = 0;  // 0 for a Unix socket

  bool is_unix() const { return port == 0; }
  bool is_ipv6() const { return !is_unix() && host.find(':') != std::string::npos; }
  std::string text() const {
    if (is_unix()) return host;
    return (is_ipv6() ? "[" + host + "]" : host) + ":" + std::to_string(port);
  }
  bool operator==(const Address&) const = default;
};

struct Member {
  Address address;
  uint32_t weight = 1;
  std::string name;  // if set, the whole ring label
  // The weight in mcrouter-weighted-ch3: the chance that the server accepts a key. `weight` is then 1.
  double chance = 1;

  double written_weight() const { return weight * chance; }
  std::string title() const { return name.empty() ? address.text() : name; }
  bool operator==(const Member&) const = default;
};

enum class LabelFormat { spymemcached, libmemcached };
enum class KeyType { str, bytes };
enum class RingMode { standard, ketama, twemproxy, evcache };
enum class ServerOrder { listed, bytewise, natural };

// As files spell those two.
constexpr std::array<std::string_view, 4> kRingModes{"default", "ketama", "twemproxy", "evcache"};
constexpr std::array<std::string_view, 3> kServerOrders{"listed", "bytewise", "natural"};

uint32_t default_vnodes(const Dialect* dialect);
ServerOrder default_server_order(const Dialect* dialect);

// Everything but the servers that decides where a key goes.
struct Spec {
  const Dialect* dialect = nullptr;
  const KeyHash* hash = nullptr;  // null means the dialect's own
  std::string hash_tag;           // empty, or an opening and a closing byte
  uint32_t vnodes = default_vnodes(dialect);
  LabelFormat label_format = LabelFormat::spymemcached;
  KeyType key_type = KeyType::str;
  std::string hash_salt;
  bool hashes_routing_prefix = false;
  std::optional<std::string> hash_seed;  // an empty seed is not the same as none
  std::string hash_stop;
  RingMode ring_mode = RingMode::standard;
  ServerOrder server_order = default_server_order(dialect);
  double max_load = 1.05;
  // Empty unless the servers come from several pools. The fields above are then those of the first part.
  std::vector<Part> parts;

  bool operator==(const Spec&) const = default;
};

// A run of a placement's servers that one pool lists and places. It is a zone, which keeps copies of its own
// of every key, or else the gutter of the zone before it.
struct Part {
  std::string pool;
  bool is_gutter = false;
  uint32_t servers = 0;
  Spec spec;

  bool operator==(const Part&) const = default;
};

}  // namespace mcring::placement
