#include "crosspool/dump_sources.h"

namespace mcring {
namespace {

// Several steps of stripping prefixes multiply, and each key may be tried with all that lead to its pool.
constexpr size_t kMostStrippedPrefixes = 1024;

// For each pool, what a key may have lost on its way there.
std::map<std::string, routing::Names> stripped_on_the_way(const routing::History& history,
                                                          const std::string& entrance) {
  std::map<std::string, routing::Names> stripped;
  std::vector<std::pair<std::string, std::string>> unvisited{{entrance, ""}};
  while (!unvisited.empty()) {
    const auto [pool, prefix] = unvisited.back();
    unvisited.pop_back();
    if (prefix.size() >= protocol::kMaxKey || stripped[pool].size() == kMostStrippedPrefixes ||
        !stripped[pool].insert(prefix).second)
      continue;
    for (const routing::Routes* version : history.versions()) {
      const routing::PoolRoutes* routes = version->of(pool);
      if (routes == nullptr) continue;
      for (const routing::Hop& hop : routes->prefixes.hops())
        unvisited.emplace_back(hop.pool, prefix + hop.prefix.substr(0, hop.stripped()));
      if (!routes->warm_from.empty()) unvisited.emplace_back(routes->warm_from, prefix);
    }
  }
  return stripped;
}

// A DumpSource::prefix_of.
struct PrefixFinder {
  std::shared_ptr<const routing::History> history;
  std::string entrance;
  std::string pool;
  routing::Names prefixes;

  std::optional<std::string_view> operator()(std::string_view key) const {
    for (const std::string& prefix : prefixes) {
      const std::string name = prefix + std::string(key);
      if (name.size() > protocol::kMaxKey) continue;
      for (const routing::Place& place : places_of(*history, entrance, name)) {
        if (place.at == routing::Home{pool, prefix.size()} && place.role != routing::Place::Role::leftover)
          return prefix;
      }
    }
    return std::nullopt;
  }
};

}  // namespace

std::vector<DumpSource> dump_sources(const Junctions& junctions, const std::string& entrance) {
  std::map<std::string, routing::Names> stripped = stripped_on_the_way(*junctions.routes, entrance);
  std::vector<DumpSource> sources;
  for (const std::string& name : junctions.routes->keepers_of({entrance})) {
    if (std::shared_ptr<const PoolView> pool = junctions.pools.named(name))
      sources.push_back(
          {std::move(pool), PrefixFinder{junctions.routes, entrance, name, std::move(stripped[name])}});
  }
  return sources;
}

}  // namespace mcring
