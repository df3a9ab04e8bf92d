#include "daemon/discovery.h"

#include <algorithm>

#include "config/compose.h"
#include "telemetry/log.h"

namespace mcring {
namespace {

Task<> query_into(Scheduler& scheduler, config::Discovery source, Membership& answer) {
  answer = co_await query_membership(scheduler, source);
}

}  // namespace

Task<Discovery::Answers> Discovery::ask_new_sources(const config::Config& config) const {
  Answers answers;
  TaskGroup queries(scheduler_);
  for (const config::Pool& pool : config.pools) {
    const auto watch = watches_.find(pool.name);
    if (pool.discover.is_used() && (watch == watches_.end() || watch->second.source != pool.discover))
      queries.spawn(query_into(scheduler_, pool.discover, answers[pool.name]));
  }
  co_await queries;
  co_return answers;
}

void Discovery::follow(const config::Config& config, Answers first) {
  const Topology running = running_();
  const Topology predecessors = find_predecessors(config, running);
  std::erase_if(watches_, [&config](const auto& entry) {
    const config::Pool* pool = config.find_pool(entry.first);
    return pool == nullptr || pool->discover != entry.second.source;
  });
  for (size_t i = 0; i < config.pools.size(); ++i) {
    const config::Pool& pool = config.pools[i];
    if (!pool.discover.is_used() || watches_.contains(pool.name)) continue;
    Watch& watch = watches_[pool.name];
    watch.source = pool.discover;
    const Membership& answer = first.at(pool.name);
    for (const auto& other : running) {
      if (!other->settings.placement.parts.empty()) {
        config::Pool part = pool;
        part.servers = servers_listed_by(other->settings, pool.name);
        if (!part.servers.empty()) watch.roster = Roster(part);
        continue;
      }
      const bool has_same_name = other->settings.discover.name == pool.discover.name;
      const bool is_heir = other == predecessors[i] && (has_same_name || !answer.error.empty());
      if (is_heir || (watch.roster.size() == 0 && has_same_name && !answer.error.empty()))
        watch.roster = Roster(other->settings);
    }
    take(pool.name, watch, answer);
    watch.asking.spawn(keep_asking(pool.name, watch));
  }
}

config::Config Discovery::complete(config::Config config) const {
  for (config::Pool& pool : config.pools) {
    if (pool.discover.is_used()) watches_.at(pool.name).roster.fill_in(pool);
  }
  return config;
}

std::vector<std::string> Discovery::failing_pools() const {
  std::vector<std::string> pools;
  for (const auto& [pool, watch] : watches_) {
    if (watch.failing) pools.push_back(pool);
  }
  return pools;
}

Task<> Discovery::keep_asking(std::string pool, Watch& watch) {
  for (;;) {
    co_await Sleep(scheduler_, watch.source.interval);
    const Membership answer = co_await query_membership(scheduler_, watch.source);
    take(pool, watch, answer);
    on_answer_(pool, answer.error.empty());
  }
}

void Discovery::take(const std::string& pool, Watch& watch, const Membership& answer) const {
  const bool was_failing = std::exchange(watch.failing, !answer.error.empty());
  if (watch.failing) {
    if (was_failing) return;
    log::warning("pool {}: cannot discover servers from {}: {}; keeping the {} that it has", pool,
                 watch.source.name.host, answer.error, watch.roster.size());
    return;
  }
  if (was_failing) log::notice("pool {}: {} answers again", pool, watch.source.name.host);
  std::map<std::string, Time> answers;
  for (const auto& snapshot : running_()) {
    for (const auto& server : snapshot->servers) {
      Time& latest = answers[server->address.text()];
      if (server->is_unlisted) latest = std::max<Time>(latest, server->answered_at);
    }
  }
  watch.roster.take(
      answer.servers, watch.source,
      [&answers](const placement::Address& server) { return answers[server.text()]; }, scheduler_.now());
}

}  // namespace mcring
