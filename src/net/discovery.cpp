#include "net/discovery.h"

#include <algorithm>
#include <condition_variable>

#include "telemetry/log.h"

namespace mcring::net {

void Discovery::follow(const config::Config& config, const config::Config& running) {
  std::erase_if(watches_, [&config](const auto& entry) {
    const config::Pool* pool = config.find_pool(entry.first);
    return pool == nullptr || pool->discover != entry.second.source;
  });
  for (const config::Pool& pool : config.pools) {
    if (!pool.discover.is_used() || watches_.contains(pool.name)) continue;
    Watch& watch = watches_[pool.name];
    watch.source = pool.discover;
    for (const config::Pool& before : running.pools) {  // under another name too
      if (before.name == pool.name || (watch.servers.empty() && before.discover == pool.discover))
        watch.servers = before.servers;
    }
    take(pool.name, watch, query_membership(pool.discover));
    watch.thread = std::jthread([this, name = pool.name, source = pool.discover](
                                    const std::stop_token& stop) { keep_asking(stop, name, source); });
  }
}

config::Config Discovery::complete(config::Config config) const {
  for (config::Pool& pool : config.pools) {
    if (pool.discover.is_used()) pool.servers = watches_.at(pool.name).servers;
  }
  return config;
}

void Discovery::keep_asking(const std::stop_token& stop, const std::string& pool,
                            const config::Discovery& source) {
  std::mutex mutex;
  std::condition_variable_any never;
  std::unique_lock lock(mutex);
  while (!never.wait_for(lock, stop, source.interval, [&stop] { return stop.stop_requested(); })) {
    control_.post([this, stop, pool, answer = query_membership(source, stop)] {
      if (stop.stop_requested()) return;
      take(pool, watches_.at(pool), answer);
      on_answer_(pool, answer.error.empty());
    });
  }
}

void Discovery::take(const std::string& pool, Watch& watch, Membership answer) {
  const bool was_failing = std::exchange(watch.failing, !answer.error.empty());
  if (watch.failing) {
    if (was_failing) return;
    log::warning("pool {}: cannot discover servers from {}: {}; keeping the {} that it has", pool,
                 watch.source.name.host, answer.error, watch.servers.size());
    return;
  }
  if (was_failing) log::notice("pool {}: {} answers again", pool, watch.source.name.host);
  for (placement::Member& server : answer.servers) {
    const auto known = std::ranges::find(watch.servers, server.name, &placement::Member::name);
    if (server.address.text() == server.name && known != watch.servers.end())
      server.address = known->address;  // it did not resolve
  }
  watch.servers = std::move(answer.servers);
}

}  // namespace mcring::net
