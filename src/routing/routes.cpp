#include "routing/routes.h"

#include <fmt/format.h>
#include <xxhash.h>

#include <algorithm>

namespace mcring::routing {
namespace {

std::string digest_of(const PoolRoutes& routes) {
  std::string facts = fmt::format("{:?} {}", routes.warm_from, routes.keeps_keys);
  for (const Hop& hop : routes.prefixes.hops())
    facts += fmt::format("\n{:?} {:?} {}", hop.prefix, hop.pool, hop.strips);
  return fmt::format("{:016x}", XXH3_64bits(facts.data(), facts.size()));
}

// Adds each start of a key at which the way from `pool` may change. `stripped` is what came before it.
void add_boundaries(const Routes& routes, std::string_view pool, const std::string& stripped, size_t hops,
                    std::set<std::string>& boundaries) {
  const PoolRoutes* own = routes.of(pool);
  if (own == nullptr || hops > config::kMaxHops) return;
  std::set<std::string_view> unstripped;
  for (const Hop& hop : own->prefixes.hops()) {
    boundaries.insert(stripped + hop.prefix);
    if (hop.strips || unstripped.insert(hop.pool).second)
      add_boundaries(routes, hop.pool, hop.strips ? stripped + hop.prefix : stripped, hops + 1, boundaries);
  }
}

Names next_pools(const Routes& routes, std::string_view pool) {
  Names next;
  const PoolRoutes* own = routes.of(pool);
  if (own == nullptr) return next;
  for (const Hop& hop : own->prefixes.hops()) next.insert(hop.pool);
  if (!own->warm_from.empty()) next.insert(own->warm_from);
  return next;
}

}  // namespace

PoolRoutes::PoolRoutes(std::vector<Hop> hops, std::string warm_source, bool has_servers)
    : prefixes(std::move(hops)),
      warm_from(std::move(warm_source)),
      keeps_keys(has_servers),
      id(digest_of(*this)) {}

bool Routes::is_same_as(const Routes& other) const {
  return std::ranges::equal(*this, other, [](const auto& mine, const auto& theirs) {
    return mine.first == theirs.first && mine.second->id == theirs.second->id;
  });
}

Routes routes_of(const config::Config& config) {
  Routes routes;
  for (const config::Pool& pool : config.pools) {
    if (pool.prefixes.empty() && !pool.warm_from.is_set()) continue;
    std::vector<Hop> hops;
    for (const config::Prefix& prefix : pool.prefixes)
      hops.push_back({prefix.text, prefix.pool.name, prefix.strips});
    routes[pool.name] = std::make_shared<PoolRoutes>(std::move(hops), pool.warm_from.name, pool.keeps_keys());
  }
  return routes;
}

Names entrances_of(const config::Config& config) {
  Names entrances;
  for (const config::Pool& pool : config.pools) {
    if (!pool.listen.empty()) entrances.insert(pool.name);
    if (pool.mirror.is_set()) entrances.insert(pool.mirror.name);
    for (const config::PoolName& other : pool.also_invalidate) entrances.insert(other.name);
  }
  return entrances;
}

std::optional<Home> home_of(const Routes& routes, std::string_view entrance, std::string_view key,
                            std::vector<const Hop*>* path) {
  Home home{entrance};
  for (size_t hops = 0; hops <= config::kMaxHops; ++hops) {
    const PoolRoutes* own = routes.of(home.pool);
    const Hop* hop = own != nullptr ? own->prefixes.find(key.substr(home.stripped)) : nullptr;
    if (hop == nullptr) return own == nullptr || own->keeps_keys ? std::optional(home) : std::nullopt;
    if (path != nullptr) path->push_back(hop);
    home = {hop->pool, home.stripped + hop->stripped()};
  }
  return std::nullopt;
}

Names reach_of(const Routes& routes, const Names& entrances) {
  Names reached = entrances;
  for (std::vector<std::string> unvisited(entrances.begin(), entrances.end()); !unvisited.empty();) {
    const Names next = next_pools(routes, unvisited.back());
    unvisited.pop_back();
    for (const std::string& pool : next) {
      if (reached.insert(pool).second) unvisited.push_back(pool);
    }
  }
  return reached;
}

bool has_cycle(const Routes& routes) {
  return std::ranges::any_of(routes, [&routes](const auto& entry) {
    return reach_of(routes, next_pools(routes, entry.first)).contains(entry.first);
  });
}

std::vector<Move> moves_between(const Routes& before, const Routes& after, const Names& entrances) {
  std::vector<Move> moves;
  for (const std::string& entrance : entrances) {
    std::set<std::string> boundaries{""};
    add_boundaries(before, entrance, "", 0, boundaries);
    add_boundaries(after, entrance, "", 0, boundaries);
    for (const std::string& prefix : boundaries) {
      // No prefix has a NUL, so the first key stands for all that go on from here. The second is one key.
      for (const std::string& key : {prefix + '\0', prefix}) {
        const std::optional<Home> from = home_of(before, entrance, key);
        const std::optional<Home> to = home_of(after, entrance, key);
        if (from == to || key.empty()) continue;
        Move move{entrance, prefix, std::string(from.value_or(Home()).pool),
                  std::string(to.value_or(Home()).pool)};
        const bool is_known =
            !moves.empty() && std::tie(moves.back().entrance, moves.back().prefix, moves.back().from) ==
                                  std::tie(entrance, prefix, move.from);
        if (!is_known) moves.push_back(std::move(move));
      }
    }
  }
  return moves;
}

}  // namespace mcring::routing
