#include "admin/status.h"

#include <unistd.h>

#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>
#include <cmath>

#include "admin/cluster_report.h"
#include "admin/diagnosis.h"
#include "admin/printable.h"
#include "admin/ring_picture.h"
#include "admin/route_report.h"
#include "protocol/words.h"
#include "telemetry/log.h"

namespace mcring::admin {
namespace {

namespace json = boost::json;

json::object server_json(const PoolStatus& pool, size_t index) {
  Server& server = *pool.snapshot->servers[index];
  const placement::Member& member = pool.snapshot->settings.servers[index];
  const RepairState::Status status = server.repair.status();
  json::object result{
      {"name", pool.snapshot->titles[index]},
      {"address", server.location().text()},
      {"weight", member.chance == 1 ? json::value(member.weight) : json::value(member.chance)},
      {"state", server.state()},
      {"held", server.is_held()},
      {"listed", !server.is_unlisted},
      {"fenced", server.leftovers.has_fences()},
      {"ring_share", pool.ring->balance.servers[index].share},
      {"ejections", server.health.ejections()},
      {"ledger_keys", status.pending}};
  if (const placement::Placement& ring = *pool.snapshot->placement; !ring.parts().empty()) {
    const placement::Part& part = ring.spec().parts[ring.part_of(static_cast<uint32_t>(index))];
    result.insert({{"pool", part.pool}, {"gutter", part.is_gutter}});
  }
  for (const auto& metric : telemetry::kServerMetrics) result[metric.name] = server.counters.total(metric.id);
  return result;
}

json::value handover_json(const PoolSnapshot& snapshot, Time now) {
  if (snapshot.previous_rings.empty()) return nullptr;
  json::array former;
  for (const auto& server : snapshot.removed()) {
    // One that the rebalancer found to be out need not be kept running.
    if (!server->was_skipped || !server->is_ejected()) former.emplace_back(server->location().text());
  }
  return {{"seconds_left", std::max(0.0, in_seconds(snapshot.previous_rings[0].ended +
                                                    snapshot.settings.handover_window - now))},
          {"former_servers", std::move(former)}};
}

json::object progress_json(const PoolSnapshot& snapshot, Time now) {
  using Progress = RebalanceProgress;
  const Progress run = snapshot.state->rebalance.get();
  return {{"state", Progress::kStateNames[static_cast<size_t>(run.state)]},
          {"dry_run", run.dry_run},
          {"seconds", in_seconds((run.state == Progress::State::running ? now : run.ended) - run.started)},
          {"sources", run.sources},
          {"sources_listed", run.sources_listed},
          {"sources_done", run.sources_done},
          {"keys_found", run.keys_found},
          {"keys_done", run.keys_done},
          {"keys_moved", run.keys_moved},
          {"bytes_moved", run.bytes_moved},
          {"keys_deleted", run.keys_deleted},
          {"notes", json::array(run.notes.begin(), run.notes.end())}};
}

json::object hot_keys_json(const PoolSnapshot& snapshot, Time now) {
  const auto rows = [&snapshot](const std::vector<HotKeys::Rate>& rates) {
    json::array all;
    for (const auto& [key, per_second] : rates) {
      all.push_back({{"key", protocol::percent_encoded(key)},
                     {"server", snapshot.titles[snapshot.placement->owner(key)]},
                     {"per_second", std::llround(per_second)}});
    }
    return all;
  };
  const HotKeys::Report report = snapshot.hot_keys(now);
  return {{"by_requests", rows(report.by_requests)}, {"by_bytes", rows(report.by_bytes)}};
}

json::object latency_json(const PoolState& pool) {
  uint64_t count = 0;
  for (size_t i = 0; i < decltype(pool.latencies)::kBuckets; ++i) count += pool.latencies.count_in(i);
  return {{"count", count}, {"microseconds", pool.latencies.sum()}};
}

json::object pool_json(const PoolStatus& pool, const Topology& topology, Time now) {
  const config::Pool& settings = pool.snapshot->settings;
  json::array listeners;
  for (const config::Listener& listener : settings.listen) listeners.emplace_back(listener.address.text());
  json::object result{{"listen", std::move(listeners)},
                      {"placement", settings.placement.dialect->name},
                      {"hash", hash_of(settings.placement).name},
                      {"fingerprint", pool.ring->fingerprint},
                      {"copies", pool.snapshot->copies},
                      {"routes", routes_json(topology, *pool.snapshot, now)},
                      {"latency", latency_json(*pool.snapshot->state)},
                      {"handover", handover_json(*pool.snapshot, now)},
                      {"rebalance", progress_json(*pool.snapshot, now)},
                      {"hot_keys", hot_keys_json(*pool.snapshot, now)},
                      {"ledger_bytes", pool.snapshot->state->ledger_bytes.load()}};
  for (const auto& metric : telemetry::kPoolMetrics)
    result[metric.name] = pool.snapshot->state->counters.total(metric.id);
  json::array& servers = result["servers"].emplace_array();
  for (size_t i = 0; i < pool.snapshot->servers.size(); ++i) servers.push_back(server_json(pool, i));
  return result;
}

void add_arcs(const placement::Placement& part, uint32_t first_server, json::array& arcs) {
  if (part.ring() == nullptr) return;
  for (const Stretch& stretch : stretches_of(*part.ring())) {
    arcs.push_back(json::array{first_server + stretch.server,
                               std::lround(stretch.to * 360'000) - std::lround(stretch.from * 360'000)});
  }
}

json::object place_json(const PoolSnapshot& snapshot, std::string_view key) {
  const placement::Placement& whole = *snapshot.placement;
  const Target target = snapshot.target_of(key);
  json::object place{{"owner", snapshot.titles[target.owner]},
                     {"server", target.server ? json::value(snapshot.titles[*target.server]) : json::value()},
                     {"position", whole.hash(key) / 0x1p32}};
  json::array positions;
  for (const placement::Placement& part : whole.parts()) positions.emplace_back(part.hash(key) / 0x1p32);
  if (!positions.empty()) place["positions"] = std::move(positions);
  return place;
}

}  // namespace

std::string status_json(const StatusSnapshot& status, bool stuck) {
  const Process& process = status.process;
  json::object pools;
  for (const PoolStatus& pool : status.pools)
    pools[pool.snapshot->settings.name] = pool_json(pool, status.topology, status.now);
  json::array events;
  for (const log::Event& event : log::recent_events()) {
    events.push_back(
        {{"time", event.unix_time}, {"level", name_of(event.level)}, {"message", event.message}});
  }
  json::object result{{"version", MCRING_VERSION},
                      {"health", health_json(status, stuck)},
                      {"pid", getpid()},
                      {"uptime", in_seconds(status.now - process.started)},
                      {"draining", status.draining},
                      {"threads", process.workers},
                      {"memory_used", process.budget.used()},
                      {"memory_limit", process.budget.limit()},
                      {"reloads", process.reloads.load()},
                      {"failed_reloads", process.failed_reloads.load()},
                      {"last_reload_failed", process.last_reload_failed.load()},
                      {"file_has_changed", process.file_has_changed.load()},
                      {"cannot_save_state", process.cannot_save_state.load()},
                      {"journal_bytes", process.journal_bytes.load()},
                      {"pools", std::move(pools)},
                      {"events", std::move(events)}};
  if (!status.cluster) return json::serialize(result);
  result["cluster"] = cluster_json(*status.cluster, status.now);
  // Text from etcd is also in the events and the servers' names.
  return json::serialize(printable_json(std::move(result)));
}

std::string rebalance_json(const StatusSnapshot& status) {
  json::object pools;
  for (const PoolStatus& pool : status.pools) {
    const config::Pool& settings = pool.snapshot->settings;
    const std::vector<std::string> sources = sources_of(status.topology, settings.name);
    json::object run = progress_json(*pool.snapshot, status.now);
    if (!sources.empty()) run["takes_from"] = json::array(sources.begin(), sources.end());
    if (settings.is_leaving) run["leaving"] = true;
    if (!settings.keeps_keys()) run["keeps_keys"] = false;
    pools[settings.name] = std::move(run);
  }
  return json::serialize(pools);
}

std::string arcs_json(const StatusSnapshot& status) {
  json::object pools;
  for (const PoolStatus& pool : status.pools) {
    json::array& arcs = pools[pool.snapshot->settings.name].emplace_array();
    if (!pool.snapshot->placement) continue;
    const placement::Placement& whole = *pool.snapshot->placement;
    if (whole.parts().empty()) add_arcs(whole, 0, arcs);
    for (size_t i = 0; i < whole.parts().size(); ++i) add_arcs(whole.parts()[i], whole.start_of(i), arcs);
  }
  return json::serialize(pools);
}

// A pool that has no listener shows the key only if some prefix has led it there.
std::string locate_json(const StatusSnapshot& status, std::string_view key) {
  json::object pools;
  for (const std::string& entrance : status.topology.entrances) {
    if (status.topology.find(entrance)->settings.listen.empty()) continue;
    std::vector<const routing::Hop*> path;
    const std::optional<routing::Home> home = home_of(status.topology.routes->present, entrance, key, &path);
    const std::shared_ptr<const PoolSnapshot> keeper = home ? status.topology.find(home->pool) : nullptr;
    if (!keeper || !keeper->placement) continue;
    json::object found = place_json(*keeper, key.substr(home->stripped));
    if (!path.empty()) {
      pools.emplace(home->pool, found);
      found.insert({{"pool", home->pool}, {"why", describe_path(path)}});
    }
    pools[entrance] = std::move(found);
  }
  return json::serialize(pools);
}

}  // namespace mcring::admin
