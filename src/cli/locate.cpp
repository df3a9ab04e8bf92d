#include <fmt/format.h>

#include <iostream>

#include "admin/route_report.h"
#include "cli/commands.h"
#include "cli/common.h"
#include "config/compose.h"
#include "config/pool_links.h"
#include "placement/plan.h"
#include "protocol/words.h"

namespace mcring::cli {
namespace {

// Follows keys from one pool, as the proxy would.
class Locator {
 public:
  Locator(const config::Config& file, const config::Pool& entrance)
      : file_(file), entrance_(entrance.name), explains_(!links_of(entrance).empty()) {
    if (entrance.prefixes.empty()) ring_of(pool_called(entrance_));
  }

  // The columns that follow the key.
  std::string columns_for(std::string_view key) {
    std::vector<const routing::Hop*> path;
    const std::optional<routing::Home> home = home_of(routes_, entrance_, key, &path);
    if (!home) return "\t-\t# no prefix matches, and the pool has no servers of its own";
    const config::Pool& pool = pool_called(home->pool);
    const placement::Placement& ring = ring_of(pool);
    key.remove_prefix(home->stripped);
    std::string columns;
    for (const uint32_t server : replicas_of(ring, key, pool.copies))
      columns += '\t' + pool.servers[server].title();
    if (!explains_) return columns;

    columns += fmt::format("\t# pool {}", pool.name);
    if (!path.empty()) columns += ": " + admin::describe_path(path);
    for (size_t i = 0; i < ring.parts().size(); ++i) {
      const placement::Part& part = ring.spec().parts[i];
      const placement::Placement& own = ring.parts()[i];
      if (part.pool == pool.name) continue;
      columns += fmt::format("; {} {}: {}",
                             part.is_gutter                     ? "gutter"
                             : part.pool == pool.preferred_zone ? "preferred zone"
                                                                : "zone",
                             part.pool, own.members()[own.owner(key)].title());
    }
    return columns;
  }

  // The other pools that the key reaches, in words.
  std::string others_for(std::string_view key) const {
    std::vector<const routing::Hop*> path;
    if (!home_of(routes_, entrance_, key, &path)) return {};
    std::string words;
    for (size_t i = 0; i <= path.size(); ++i) {
      for (const config::Link& link : links_of(pool_called(i == 0 ? entrance_ : path[i - 1]->pool))) {
        if (link.prefix == nullptr && !link.borrows_servers())
          words += fmt::format("; {} {}", link.key(), link.to.name);
      }
    }
    return words;
  }

 private:
  // A gutter or a zone is not served by itself, but can be asked about.
  const config::Pool& pool_called(std::string_view name) const {
    const config::Pool* pool = served_.find_pool(name);
    return pool != nullptr ? *pool : *file_.find_pool(name);
  }

  const placement::Placement& ring_of(const config::Pool& pool) {
    if (const auto known = rings_.find(&pool); known != rings_.end()) return known->second;
    require_all_servers(file_, pool);
    if (pool.placement.dialect->method == placement::Method::random)
      throw UserError{
          {fmt::format("pool {} places keys at random, so they have no server of their own", pool.name)}};
    return rings_.try_emplace(&pool, pool.placement, pool.servers).first->second;
  }

  const config::Config& file_;
  const config::Config served_ = compose(file_);
  const routing::Routes routes_ = routing::routes_of(file_);
  const std::string entrance_;
  const bool explains_;
  std::map<const config::Pool*, placement::Placement> rings_;
};

}  // namespace

int locate(const Options& options) {
  const config::Config config = load_config(options.file);
  Locator locator(config, select_pool(config, options.pool));
  const auto show = [&locator](std::string_view key) {
    fmt::print("{}{}{}\n", key, locator.columns_for(key), locator.others_for(key));
  };

  for (const std::string& key : options.keys) show(key);
  if (!options.keys.empty()) return 0;
  std::ios::sync_with_stdio(false);
  bool first = true;
  for (std::string line; getline(std::cin, line); first = false) {
    std::string_view key = protocol::without_ending(line);
    if (first && key.starts_with("\xEF\xBB\xBF")) key.remove_prefix(3);
    if (key.find('\0') != std::string_view::npos)
      throw UserError{{"the keys hold a NUL byte; if they are UTF-16, save them as UTF-8"}};
    if (!key.empty()) show(key);
  }
  return 0;
}

}  // namespace mcring::cli
