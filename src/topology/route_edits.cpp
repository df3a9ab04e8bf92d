#include "topology/route_edits.h"

#include <fmt/format.h>

#include "config/values.h"

namespace mcring {
namespace {

using routing::History;
using routing::Names;

std::string word_for(const std::vector<placement::Member>& servers) {
  std::set<std::string> addresses;
  for (const placement::Member& member : servers) addresses.insert(member.address.text());
  return addresses.empty() ? "" : fmt::format("{} and {} more", *addresses.begin(), addresses.size() - 1);
}

bool may_have_leftovers(const PoolSnapshot& pool) {
  return std::ranges::any_of(pool.known, [](const auto& server) { return server->leftovers.may_exist(); });
}

// Servers that have left the file may have been put to other use, so their keys are left where they are.
bool are_windows_over(const Topology& topology, Time now) {
  const History& routes = *topology.routes;
  return !routes.windows.empty() && std::ranges::all_of(routes.sources(), [&](const std::string& name) {
    const std::shared_ptr<const PoolSnapshot> pool = topology.find(name);
    return !pool || !pool->has_owners() || pool->state->handed_over == routes.edits ||
           (pool->settings.is_released && in_milliseconds(now) >= routes.windows[0].due);
  });
}

class RoutePlanner {
 public:
  RoutePlanner(const config::Config& config, const Topology& previous, Time now, Transition& transition)
      : config_(config),
        previous_(previous),
        now_(now),
        transition_(transition),
        history_(*previous.routes) {}

  RoutePlan plan(bool may_close) && {
    const routing::Routes wanted = routing::routes_of(config_);
    for (const config::Pool& pool : config_.pools) {
      if (!previous_.find(pool.name)) add_pool(pool, wanted);
    }
    if (may_close && are_windows_over(previous_, now_)) close_windows();
    if (!history_.present.is_same_as(wanted) && history_.windows.size() < routing::kMostWindows) edit(wanted);
    if (plan_.steps.empty()) publish();
    return std::move(plan_);
  }

 private:
  void publish() { plan_.steps.push_back(std::make_shared<History>(history_)); }

  // The fence makes it safe to read the pool again.
  void add_pool(const config::Pool& pool, const routing::Routes& wanted) {
    if (wanted.contains(pool.name)) history_.add_pool(pool.name, wanted.at(pool.name));
    const auto outdated = history_.outdated.extract(pool.name);
    if (outdated && outdated.mapped() == word_for(pool.servers)) plan_.returning.insert(pool.name);
  }

  std::string ring_of(const std::string& name) const {
    if (const config::Pool* pool = config_.find_pool(name)) return word_for(pool->servers);
    return previous_.find(name) ? word_for(previous_.find(name)->settings.servers) : "";
  }

  void close_windows() {
    for (routing::Window& window : history_.windows) window.is_readable = false;
    publish();
    for (const std::string& name : history_.sources()) {
      const std::shared_ptr<const PoolSnapshot> pool = previous_.find(name);
      if (pool && pool->settings.is_leaving && !config_.find_pool(name) &&
          pool->state->handed_over != history_.edits)
        history_.mark_outdated(name, ring_of(name));
    }
    history_.windows.clear();
    publish();
    transition_.notices.emplace_back("the handover between pools has ended");
  }

  void edit(const routing::Routes& wanted) {
    Names entrances = routing::entrances_of(config_);
    std::erase_if(entrances, [this](const std::string& name) { return !previous_.find(name); });
    const std::vector<routing::Move> moves = moves_between(history_.present, wanted, entrances);
    if (must_wait(moves)) return;
    const config::Duration window = window_of_edit(history_.present, wanted, config_);
    const History::RingOf rings = std::bind_front(&RoutePlanner::ring_of, this);
    history_.watch(wanted, moves, in_milliseconds(now_ + window), rings);
    for (const std::string& source : history_.next.sources) {
      transition_.notices.push_back(
          fmt::format("pool {}: some keys now belong to another pool; handing them over for {}", source,
                      config::show_duration(window)));
    }
    for (publish(); history_.stage != Stage::settled; publish()) history_.advance(rings);
    for (const auto& [name, routes] : wanted) {
      if (!history_.outdated.contains(routes->warm_from)) continue;
      transition_.notices.push_back(fmt::format(
          "pool {}: pool {} has missed changes since warm_from last named it, so it is not read; rename "
          "it if its items are current",
          name, routes->warm_from));
    }
  }

  // Its fences would take the other pool's items for old copies.
  bool will_have_leftovers(const config::Pool& pool) const {
    const std::shared_ptr<const PoolSnapshot> old = previous_.find(pool.name);
    const auto comes_back = [&](const placement::Member& member) {
      return (!old || std::ranges::count(old->known, member.address, &Server::address) == 0) &&
             std::ranges::any_of(previous_, [&member](const auto& any) {
               return any->departed.contains(member.address.text());
             });
    };
    return (old && may_have_leftovers(*old)) || std::ranges::any_of(pool.servers, comes_back);
  }

  void await(const std::string& pool, const std::string& other) {
    if (plan_.awaited.insert(pool).second && !previous_.awaited.contains(pool))
      transition_.notices.push_back(why_routes_wait(pool, other));
  }

  bool must_wait(const std::vector<routing::Move>& moves) {
    std::set<std::pair<std::string, std::string>> seen;
    for (const routing::Move& move : moves) {
      const std::shared_ptr<const PoolSnapshot> from = previous_.find(move.from);
      const config::Pool* to = config_.find_pool(move.to);
      if (!seen.emplace(move.from, move.to).second || !from || to == nullptr || move.from == move.to)
        continue;
      const auto is_shared = [&](const placement::Member& member) {
        return std::ranges::count(from->known, member.address, &Server::address) > 0;
      };
      if (std::ranges::none_of(to->servers, is_shared)) continue;
      if (may_have_leftovers(*from)) await(move.from, move.to);
      if (will_have_leftovers(*to)) await(move.to, move.from);
    }
    return !plan_.awaited.empty();
  }

  const config::Config& config_;
  const Topology& previous_;
  const Time now_;
  Transition& transition_;
  History history_;
  RoutePlan plan_;
};

}  // namespace

config::Duration window_of_edit(const routing::Routes& before, const routing::Routes& after,
                                const config::Config& config) {
  config::Duration longest{};
  for (const config::Pool& pool : config.pools) {
    if (before.id_of(pool.name) != after.id_of(pool.name)) longest = std::max(longest, pool.handover_window);
  }
  return longest;
}

std::string why_routes_wait(std::string_view pool, std::string_view other) {
  return fmt::format(
      "pool {0} may have old copies on the servers that it shares with pool {1}, so the new prefixes wait "
      "for `mcring rebalance --pool {0}`",
      pool, other);
}

RoutePlan plan_routes(const config::Config& config, const Topology& previous, bool may_close, Time now,
                      Transition& transition) {
  return RoutePlanner(config, previous, now, transition).plan(may_close);
}

bool is_route_step_due(const Topology& topology, Time now) {
  const auto is_unused = [&topology](const auto& pool) {
    return pool->settings.is_leaving &&
           !topology.routes->keepers_of(topology.entrances).contains(pool->settings.name);
  };
  const auto is_clean = [&topology](const std::string& name) {
    return !may_have_leftovers(*topology.find(name));
  };
  return are_windows_over(topology, now) || std::ranges::any_of(topology, is_unused) ||
         (!topology.awaited.empty() && std::ranges::all_of(topology.awaited, is_clean));
}

config::Config with_leaving_pools(config::Config config, const History& routes, const Topology& previous,
                                  const std::function<bool(const std::string&)>& is_agreed) {
  std::set<std::string> listed;
  for (const config::Pool& pool : config.pools) {
    for (const placement::Member& member : pool.servers) listed.insert(member.address.text());
  }
  for (const std::string& name : routes.keepers_of(routing::entrances_of(config))) {
    auto pool = std::ranges::find(config.pools, name, &config::Pool::name);
    const std::shared_ptr<const PoolSnapshot> old = previous.find(name);
    if ((pool != config.pools.end() && pool->keeps_keys()) || !((old && old->placement) || is_agreed(name)))
      continue;
    if (pool == config.pools.end()) {
      // After a restart nothing says what its settings were, so it has those of the first pool.
      config::Pool settings = old && !old->is_recovered ? old->settings : config.pools[0];
      settings.name = name;
      settings.listen.clear();
      settings.also_invalidate.clear();
      settings.mirror = {};
      settings.discover = {};
      settings.servers.clear();
      pool = config.pools.insert(config.pools.end(), std::move(settings));
    }
    pool->is_leaving = true;
    pool->is_released = !old || std::ranges::none_of(old->known, [&listed](const auto& server) {
      return listed.contains(server->address.text());
    });
    if (!old) continue;
    std::tie(pool->placement, pool->servers, pool->copies) =
        std::tie(old->settings.placement, old->settings.servers, old->copies);
    pool->server_marks.assign(pool->servers.size(), pool->mark);
  }
  return config;
}

}  // namespace mcring
