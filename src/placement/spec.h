#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace mcring::placement {

struct Dialect;
struct KeyHash;
struct Part;

constexpr uint16_t kDefaultPort = 11211;
constexpr size_t kMaxServers = 10'000;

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

  std::string title() const { return name.empty() ? address.text() : name; }
  bool operator==(const Member&) const = default;
};

enum class LabelFormat { spymemcached, libmemcached };
enum class KeyType { str, bytes };

// Everything but the servers that decides where a key goes.
struct Spec {
  const Dialect* dialect = nullptr;
  const KeyHash* hash = nullptr;  // null means the dialect's own
  std::string hash_tag;           // empty, or an opening and a closing byte
  uint32_t vnodes = 256;
  LabelFormat label_format = LabelFormat::spymemcached;
  KeyType key_type = KeyType::str;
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
