#pragma once

#include <map>
#include <memory>
#include <optional>
#include <set>

#include "config/config.h"
#include "routing/prefix_table.h"

// Which pool a key belongs to, by one version of the file.
namespace mcring::routing {

using Names = std::set<std::string, std::less<>>;

// What one pool does with the keys that it is given. Immutable.
struct PoolRoutes {
  PoolRoutes(std::vector<Hop> hops, std::string warm_source, bool has_servers);

  const PrefixTable prefixes;
  const std::string warm_from;
  const bool keeps_keys;  // It has servers for the keys that match no prefix.
  const std::string id;   // equal for equal routes
};

// By pool. One that simply keeps all its keys is left out.
class Routes : public std::map<std::string, std::shared_ptr<const PoolRoutes>, std::less<>> {
 public:
  const PoolRoutes* of(std::string_view pool) const {
    const auto found = find(pool);
    return found == end() ? nullptr : found->second.get();
  }
  std::string_view id_of(std::string_view pool) const {
    return contains(pool) ? std::string_view(of(pool)->id) : "";
  }
  std::string_view warm_from(std::string_view pool) const {
    return contains(pool) ? std::string_view(of(pool)->warm_from) : "";
  }
  bool is_same_as(const Routes& other) const;
};

Routes routes_of(const config::Config& config);
// The pools that requests start at: those with listeners, and those that get mirrored requests or deletes.
Names entrances_of(const config::Config& config);

// A pool that keeps a key, and how many bytes the key has lost on its way there.
struct Home {
  std::string_view pool;
  size_t stripped = 0;

  bool operator==(const Home&) const = default;
};

// Nothing if no pool takes the key. `path` is given each hop that the key takes.
std::optional<Home> home_of(const Routes& routes, std::string_view entrance, std::string_view key,
                            std::vector<const Hop*>* path = nullptr);

// The pools that these lead to, by prefixes and warm_from, and they themselves.
Names reach_of(const Routes& routes, const Names& entrances);
bool has_cycle(const Routes& routes);

// Keys that an edit gives another home.
struct Move {
  std::string entrance;
  std::string prefix;  // They start with this, and with no longer prefix that the routes tell apart.
  std::string from;    // empty for no pool
  std::string to;
};
std::vector<Move> moves_between(const Routes& before, const Routes& after, const Names& entrances);

}  // namespace mcring::routing
