#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "mcrouter/document.h"
#include "mcrouter/flags.h"

namespace mcring::mcrouter {

// How a server is spoken to. mcring sets this for a whole pool.
struct Access {
  int64_t timeout_ms = 0;
  bool uses_tls = false;
  bool keeps_routing_prefix = false;

  bool operator==(const Access&) const = default;
};

struct Server {
  placement::Address address;
  Access access;
  std::string pool;
  Origin origin;
};

struct ServerPool {
  std::string name;
  std::vector<Server> servers;
  std::optional<Value> weights;
};

// mcrouter's pools. Each is read when a route first uses it.
class Pools {
 public:
  Pools(const std::optional<Value>& pools, const Flags& flags, Findings& findings);

  // Makes an inline pool known by its name, and returns that.
  std::string declare(const Value& pool);
  const ServerPool& get(const std::string& name, const Value& user);
  void report_unused() const;

 private:
  const Value& definition_of(const std::string& name, const Value& user) const;
  std::optional<Value> setting(const Value& pool, std::string_view name) const;
  int64_t timeout_of(const Value& pool) const;
  ServerPool read(const std::string& name, const Value& pool) const;

  const Flags& flags_;
  Findings& findings_;
  std::map<std::string, Value> definitions_;
  std::map<std::string, ServerPool> read_;
};

}  // namespace mcring::mcrouter
