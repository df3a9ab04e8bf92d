#pragma once

#include <deque>
#include <map>
#include <string>
#include <vector>

#include "mcrouter/pools.h"

namespace mcring::mcrouter {

// One of mcrouter's routes, with names resolved and lists flattened. Routes that work alike share a kind.
struct Route {
  enum class Kind {
    server,
    hash,         // over the children
    to_all,       // of the children
    to_any,       // one child, whatever the key
    failover,     // the next child after a failure
    after_miss,   // the next child after a miss
    by_command,   // by `policies`, or else `otherwise`
    by_prefix,    // the same
    changes_ttl,  // and passes the request to its child
    error,
    inexpressible,  // see `advice`
  };

  Kind kind;
  std::string type;
  Value source;
  std::vector<const Route*> children;
  std::map<std::string, const Route*> policies;
  const Route* otherwise = nullptr;
  const Server* server = nullptr;
  const ServerPool* pool = nullptr;                     // of a PoolRoute
  std::vector<std::pair<Value, const Route*>> shadows;  // each with its target
  std::string_view advice;
  size_t height = 0;  // how many routes lie below it, on the longest way down
};

// Reads routes in the order that mcrouter does, since the first definition of a name is the one that counts.
class RouteReader {
 public:
  RouteReader(Pools& pools, Findings& findings) : pools_(pools), findings_(findings) {}

  void read_named_handles(const Value& handles);
  const Route& read(const Value& value);
  void report_unused_handles() const;

 private:
  using Routes = std::vector<const Route*>;
  struct Handle {
    Value source;
    std::optional<Routes> routes;
    bool is_being_read = false;
    bool is_used = false;
  };

  Routes read_list(const Value& value);
  Routes read_text(const std::string& text, const Value& at);
  Routes read_named(const std::string& name, const Value& value);
  Routes read_handle(const std::string& name, Handle& handle);
  Routes read_typed(const std::string& type, const Value& at, const std::optional<std::string>& rest);
  const ServerPool& pool_of(const Value& at, const std::optional<std::string>& rest);
  Routes servers_of(const ServerPool& pool, const Value& at);
  void read_links(Route& route, const std::optional<std::string>& rest);
  void read_policies(Route& route, std::string_view policies, std::string_view otherwise);
  const Route* keep(Route route);

  Pools& pools_;
  Findings& findings_;
  std::deque<Route> routes_;
  std::map<std::string, Handle> handles_;
  std::map<std::string, Routes> by_text_;
  std::map<const ServerPool*, Routes> by_pool_;
  size_t depth_ = 0;
  size_t links_ = 0;
};

}  // namespace mcring::mcrouter
