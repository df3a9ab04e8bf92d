#include "pool/stats_reply.h"

#include <fmt/format.h>
#include <unistd.h>

#include "protocol/stats.h"
#include "protocol/words.h"

namespace mcring {
namespace {

using protocol::Stats;

// Monitoring tools look for these, so they are there before any server has answered.
constexpr std::string_view kUsualStats =
    "rusage_user rusage_system cmd_get cmd_set cmd_flush cmd_touch get_hits get_misses get_expired "
    "get_flushed "
    "delete_misses delete_hits incr_misses incr_hits decr_misses decr_hits cas_misses cas_hits cas_badval "
    "touch_hits touch_misses bytes_read bytes_written limit_maxbytes listen_disabled_num threads conn_yields "
    "bytes curr_items total_items expired_unfetched evicted_unfetched evictions reclaimed";

// To its clients, the proxy is the server.
void add_identity(Stats& stats, const PoolView& pool) {
  const Process& process = pool.context().process;
  const auto uptime = std::chrono::floor<std::chrono::seconds>(pool.now() - process.started);
  const auto& counters = pool.state().counters;
  stats.set("pid", std::to_string(getpid()));
  stats.set("uptime", std::to_string(uptime.count()));
  stats.set("time", std::to_string(process.unix_time()));
  stats.set("version", protocol::text_of(protocol::kOwnRelease));
  stats.set("curr_connections", std::to_string(counters.total(PoolStat::curr_connections)));
  stats.set("total_connections", std::to_string(counters.total(PoolStat::total_connections)));
}

size_t slab_classes_in(const Stats& slabs) {
  const std::string text = slabs.text();
  return std::ranges::count_if(protocol::stats_in(text),
                               [](const auto& stat) { return stat.first.ends_with(":chunk_size"); });
}

// A STAT line's name and value are one word each.
std::string one_word(std::string text) {
  std::ranges::replace(text, ' ', '_');
  return text;
}

}  // namespace

std::string proxy_stats(const PoolView& pool) {
  const Process& process = pool.context().process;
  const PoolSnapshot& snapshot = pool.snapshot();
  Stats stats;
  const auto add = [&stats](const std::string& name, const auto& value) {
    stats.set(name, fmt::to_string(value));
  };
  add_identity(stats, pool);
  add("version", MCRING_VERSION);
  add("threads", process.workers);
  add("memory_used", process.budget.used());
  add("memory_limit", process.budget.limit());
  add("reloads", process.reloads.load());
  add("failed_reloads", process.failed_reloads.load());
  add("pool", one_word(snapshot.settings.name));
  add("servers", snapshot.servers.size());
  add("servers_ejected", snapshot.servers.size() - snapshot.servers_up());
  add("former_servers", snapshot.removed().size());
  add("former_rings", snapshot.previous_rings.size());
  add("ejections", snapshot.state->ejections.load());
  add("ledger_bytes", snapshot.state->ledger_bytes.load());
  for (const auto& metric : telemetry::kPoolMetrics)
    add(std::string(metric.name), snapshot.state->counters.total(metric.id));

  for (size_t i = 0; i < snapshot.servers.size(); ++i) {
    Server& server = *snapshot.servers[i];
    const RepairState::Status status = server.repair.status();
    const std::string prefix = fmt::format("server:{}:", one_word(snapshot.titles[i]));
    add(prefix + "state", server.state());
    add(prefix + "held", status.is_held ? 1 : 0);
    add(prefix + "fenced", server.leftovers.has_fences() ? 1 : 0);
    add(prefix + "ejections", server.health.ejections());
    add(prefix + "ledger_keys", status.pending);
    for (const auto& metric : telemetry::kServerMetrics)
      add(prefix + std::string(metric.name), server.counters.total(metric.id));
  }
  return stats.text();
}

std::string fleet_stats(const PoolView& pool, FleetStats::Round round, std::string_view section,
                        std::span<const FleetStats::Reply> replies) {
  FleetStats& fleet = pool.state().fleet_stats;
  if (section == " reset") {
    fleet.reset(replies);
    return "RESET\r\n";
  }
  Stats stats;
  if (section.empty()) {
    add_identity(stats, pool);
    for (std::string_view names = kUsualStats; !names.empty();) stats.set(protocol::take_word(names), "0");
  }
  stats.update(fleet.sum(round, section, replies));

  const std::string max_connections = std::to_string(pool.context().process.max_connections);
  if (section.empty()) {
    add_identity(stats, pool);
    stats.set("max_connections", max_connections);
    stats.set("rejected_connections",
              std::to_string(pool.state().counters.total(PoolStat::rejected_connections)));
  } else if (section == " settings") {
    stats.set("maxconns", max_connections);
  } else if (section == " slabs") {
    stats.set("active_slabs", std::to_string(slab_classes_in(stats)));
  }
  return stats.text();
}

std::string hot_key_stats(const PoolView& pool) {
  const PoolSnapshot& snapshot = pool.snapshot();
  const HotKeys::Report report = snapshot.hot_keys(pool.now());
  Stats stats;
  for (const auto& [order, rates] :
       {std::pair{"requests", &report.by_requests}, {"bytes", &report.by_bytes}}) {
    for (size_t i = 0; i < rates->size(); ++i) {
      const HotKeys::Rate& rate = (*rates)[i];
      const std::string prefix = fmt::format("{}:{}:", order, i + 1);
      stats.set(prefix + "key", protocol::percent_encoded(rate.key));
      stats.set(prefix + "per_second", fmt::format("{:.0f}", rate.per_second));
      stats.set(prefix + "server", one_word(snapshot.titles[snapshot.placement->owner(rate.key)]));
    }
  }
  return stats.text();
}

}  // namespace mcring
