#include "pool/stats_reply.h"

#include <fmt/format.h>
#include <unistd.h>

#include "protocol/stats.h"
#include "protocol/words.h"

namespace mcring {
namespace {

using protocol::Stats;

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

// Servers that failed are left out, so that dashboards keep working through an outage.
std::string fleet_stats(const PoolView& pool, std::string_view section, const std::deque<Call>& calls) {
  if (section == " reset") return "RESET\r\n";
  Stats stats(section == " settings");
  if (section.empty()) {
    add_identity(stats, pool);
    for (const char* name : {"cmd_get", "cmd_set", "get_hits", "get_misses", "curr_items", "bytes"})
      stats.set(name, "0");
  }
  for (const Call& call : calls) {
    if (call.succeeded()) stats.add(call.reply.view());
  }
  if (section.empty()) add_identity(stats, pool);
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
