#include "topology/route_edits.h"

#include <fmt/format.h>

#include "config/values.h"

namespace mcring {
namespace {

using routing::History;
using routing::Names;

constexpr std::string_view kHandoverHasEnded = "the handover between pools has ended";

Names addresses_in(const config::Pool& pool) {
  Names addresses;
  for (const placement::Member& member : pool.servers) addresses.insert(member.address.text());
  return addresses;
}

Names addresses_known_to(const PoolSnapshot* pool) {
  Names addresses;
  for (const auto& server : pool != nullptr ? pool->known : Servers())
    addresses.insert(server->address.text());
  return addresses;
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

  RoutePlan plan(const Topology& predecessors, bool may_close) && {
    const routing::Routes wanted = routing::routes_of(config_);
    for (const auto& old : previous_) past_[old->settings.name] = old.get();
    for (size_t i = 0; i < config_.pools.size(); ++i) {
      const config::Pool& pool = config_.pools[i];
      if (!predecessors[i]) {
        add_pool(pool, wanted);
      } else if (predecessors[i]->settings.name != pool.name) {
        history_.rename_pool(predecessors[i]->settings.name, pool.name);
        past_[pool.name] = predecessors[i].get();
      }
    }
    if (may_close && are_windows_over(previous_, now_) && !is_a_source_back()) close_windows();
    if (!history_.present.is_same_as(wanted)) edit(wanted);
    if (plan_.steps.empty()) publish();
    if (!plan_.wait.reason.empty() && plan_.wait.reason != previous_.route_wait.reason)
      transition_.notices.push_back(plan_.wait.reason);
    return std::move(plan_);
  }

 private:
  void publish() { plan_.steps.push_back(std::make_shared<History>(history_)); }
  // Null for a new pool.
  const PoolSnapshot* past_of(const std::string& name) const {
    return past_.contains(name) ? past_.at(name) : nullptr;
  }

  // The fence makes it safe to read the pool again.
  void add_pool(const config::Pool& pool, const routing::Routes& wanted) {
    if (wanted.contains(pool.name)) history_.add_pool(pool.name, wanted.at(pool.name));
    if (history_.is_outdated(pool.name, addresses_in(pool))) plan_.returning.insert(pool.name);
    history_.outdated.erase(pool.name);
  }

  Names ring_of(const std::string& name) const {
    const config::Pool* pool = config_.find_pool(name);
    return pool != nullptr ? addresses_in(*pool) : addresses_known_to(past_of(name));
  }

  // A pool that is in the file again has to hand its keys over, although its window was about to close
  // without.
  bool is_a_source_back() const {
    return std::ranges::any_of(history_.sources(), [this](const std::string& name) {
      const PoolSnapshot* past = past_of(name);
      const config::Pool* pool = config_.find_pool(name);
      return past != nullptr && past->settings.is_released && past->state->handed_over != history_.edits &&
             pool != nullptr && pool->keeps_keys();
    });
  }

  void close_windows() {
    for (routing::Window& window : history_.windows) window.is_readable = false;
    publish();
    for (const std::string& name : history_.sources()) {
      const PoolSnapshot* pool = past_of(name);
      if (pool != nullptr && pool->settings.is_leaving && config_.find_pool(name) == nullptr &&
          pool->state->handed_over != history_.edits)
        history_.mark_outdated(name, ring_of(name));
    }
    history_.windows.clear();
    publish();
    transition_.notices.emplace_back(kHandoverHasEnded);
  }

  void edit(const routing::Routes& wanted) {
    Names entrances = routing::entrances_of(config_);
    std::erase_if(entrances, [this](const std::string& name) { return past_of(name) == nullptr; });
    const std::vector<routing::Move> moves = moves_between(history_.present, wanted, entrances);
    find_reason_to_wait(wanted, moves);
    if (!plan_.wait.reason.empty()) return;
    const config::Duration window = window_of_edit(history_.present, wanted, config_);
    const History::RingOf rings = std::bind_front(&RoutePlanner::ring_of, this);
    history_.watch(wanted, moves, in_milliseconds(now_ + window), rings);
    for (const std::string& source : history_.next.sources) {
      transition_.notices.push_back(
          fmt::format("pool {}: some keys now belong to another pool; handing them over for {}", source,
                      config::show_duration(window)));
    }
    for (const std::string& name : pools_newly_used(history_.present, wanted, moves)) {
      const auto is_led_to = [&name](const routing::Move& move) { return move.to == name; };
      if (!history_.is_outdated(name, ring_of(name)) || std::ranges::none_of(moves, is_led_to)) continue;
      transition_.notices.push_back(
          fmt::format("pool {}: it has missed changes since warm_from last named it, and a prefix now leads "
                      "to it; flush its "
                      "servers unless its items are current",
                      name));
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
    const PoolSnapshot* old = past_of(pool.name);
    const Names known = addresses_known_to(old);
    const auto comes_back = [&](const std::string& address) {
      return !known.contains(address) && std::ranges::any_of(previous_, [&address](const auto& any) {
        return any->departed.contains(address);
      });
    };
    return (old != nullptr && may_have_leftovers(*old)) ||
           std::ranges::any_of(addresses_in(pool), comes_back);
  }

  void await_rebalance(const std::string& pool, const std::string& other) {
    plan_.wait.rebalances.insert(pool);
    plan_.wait.reason = why_routes_wait(pool, other);
  }

  void find_reason_to_wait(const routing::Routes& wanted, const std::vector<routing::Move>& moves) {
    std::set<std::pair<std::string, std::string>> seen;
    for (const routing::Move& move : moves) {
      const PoolSnapshot* from = past_of(move.from);
      const config::Pool* to = config_.find_pool(move.to);
      if (!seen.emplace(move.from, move.to).second || from == nullptr || to == nullptr ||
          move.from == move.to)
        continue;
      const Names known = addresses_known_to(from);
      if (std::ranges::none_of(addresses_in(*to),
                               [&known](const std::string& it) { return known.contains(it); }))
        continue;
      if (may_have_leftovers(*from)) await_rebalance(move.from, move.to);
      if (will_have_leftovers(*to)) await_rebalance(move.to, move.from);
    }
    for (const std::string& name : pools_newly_used(history_.present, wanted, moves)) {
      const config::Pool* pool = config_.find_pool(name);
      if (pool != nullptr && pool->keeps_keys() && pool->servers.empty())
        plan_.wait.reason = why_routes_wait(name);
    }
    if (history_.windows.size() >= routing::kMostWindows) plan_.wait.reason = kTooManyWindows;
  }

  const config::Config& config_;
  const Topology& previous_;
  const Time now_;
  Transition& transition_;
  std::map<std::string, const PoolSnapshot*> past_;  // by the pool's new name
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

Names pools_newly_used(const routing::Routes& before, const routing::Routes& after,
                       const std::vector<routing::Move>& moves) {
  Names pools;
  for (const routing::Move& move : moves) pools.insert(move.to);
  for (const auto& [name, routes] : after) {
    if (routes->warm_from != before.warm_from(name)) pools.merge(reach_of(after, {routes->warm_from}));
  }
  return pools;
}

std::string why_routes_wait(std::string_view pool) {
  return fmt::format("the file's new routes wait until DNS has named a server of pool {}", pool);
}

std::string why_routes_wait(std::string_view pool, std::string_view other) {
  return fmt::format(
      "pool {0} may have old copies on the servers that it shares with pool {1}, so the new prefixes wait "
      "for `mcring rebalance --pool {0}`",
      pool, other);
}

RoutePlan plan_routes(const config::Config& config, const Topology& previous, const Topology& predecessors,
                      bool may_close, Time now, Transition& transition) {
  return RoutePlanner(config, previous, now, transition).plan(predecessors, may_close);
}

void announce_routes(const History& before, const History& after, Transition& transition) {
  if (after.stage == Stage::moving && before.stage != Stage::moving) {
    for (const std::string& source : after.windows[0].sources) {
      transition.notices.push_back(fmt::format(
          "pool {}: some keys now belong to another pool; the cluster is handing them over", source));
    }
  }
  if (after.windows.empty() && !before.sources().empty()) transition.notices.emplace_back(kHandoverHasEnded);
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
         (!topology.route_wait.rebalances.empty() &&
          std::ranges::all_of(topology.route_wait.rebalances, is_clean));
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
      // After a restart, or in a member that never had it, nothing says what its settings were.
      const bool is_known = old && !old->is_recovered;
      const auto has_routes = [&routes](const config::Pool& it) { return routes.spreads_keys_of(it.name); };
      const auto router = std::ranges::find_if(config.pools, has_routes);
      config::Pool settings = is_known                       ? old->settings
                              : router != config.pools.end() ? *router
                                                             : config.pools[0];
      settings.allow_flush &= is_known;
      settings.allow_key_listing &= is_known;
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
