#include "admin/status.h"

#include <unistd.h>

#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>
#include <cmath>

#include "admin/ring_picture.h"
#include "protocol/words.h"
#include "telemetry/log.h"

namespace mcring::admin {
namespace {

namespace json = boost::json;

json::object server_json(const PoolSurvey& pool, size_t index) {
  routing::Server& server = *pool.plan->servers[index];
  const placement::Member& member = pool.plan->settings.servers[index];
  const routing::Server::Chart chart = server.chart();
  json::object result{{"name", pool.plan->titles[index]},
                      {"address", member.address.text()},
                      {"weight", member.weight},
                      {"state", chart.state()},
                      {"ring_share", pool.ring->balance.servers[index].share},
                      {"ejections", chart.ejections},
                      {"ledger_keys", chart.debts}};
  for (const auto& metric : telemetry::kServerMetrics)
    result[metric.name] = server.counters().total(metric.id);
  return result;
}

using routing::in_seconds;

json::value handover_json(const routing::PoolPlan& plan, routing::Time now) {
  if (plan.eras.empty()) return nullptr;
  json::array former;
  for (const std::shared_ptr<routing::Server>& server : plan.removed()) {
    // One that the rebalancer found to be out need not be kept running.
    if (!server->is_unswept() || server->outage() == 0) former.emplace_back(server->address().text());
  }
  return {
      {"seconds_left", std::max(0.0, in_seconds(plan.eras[0].ended + plan.settings.handover_window - now))},
      {"former_servers", std::move(former)}};
}

json::object progress_json(const routing::PoolPlan& plan, routing::Time now) {
  using Progress = routing::RebalanceProgress;
  const Progress run = plan.state->rebalance.read();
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

json::object hot_keys_json(const routing::PoolPlan& plan, routing::Time now) {
  const auto rows = [&plan](const std::vector<routing::HotKeys::Rate>& rates) {
    json::array all;
    for (const auto& [key, per_second] : rates) {
      all.push_back({{"key", protocol::percent_encoded(key)},
                     {"server", plan.titles[plan.placement->owner(key)]},
                     {"per_second", std::llround(per_second)}});
    }
    return all;
  };
  const routing::HotKeys::Report report = plan.hot_keys(now);
  return {{"by_requests", rows(report.by_requests)}, {"by_bytes", rows(report.by_bytes)}};
}

json::object pool_json(const PoolSurvey& pool, routing::Time now) {
  const config::Pool& settings = pool.plan->settings;
  json::array listeners;
  for (const config::Listener& listener : settings.listen) listeners.emplace_back(listener.address.text());
  json::object result{{"listen", std::move(listeners)},
                      {"placement", settings.placement.dialect->name},
                      {"hash", hash_of(settings.placement).name},
                      {"fingerprint", pool.ring->fingerprint},
                      {"copies", pool.plan->copies},
                      {"handover", handover_json(*pool.plan, now)},
                      {"rebalance", progress_json(*pool.plan, now)},
                      {"hot_keys", hot_keys_json(*pool.plan, now)},
                      {"ledger_bytes", pool.plan->state->ledger_bytes.load()}};
  for (const auto& metric : telemetry::kPoolMetrics)
    result[metric.name] = pool.plan->state->counters.total(metric.id);
  json::array& servers = result["servers"].emplace_array();
  for (size_t i = 0; i < pool.plan->servers.size(); ++i) servers.push_back(server_json(pool, i));
  return result;
}

}  // namespace

std::string status_json(const Survey& survey) {
  const routing::Process& process = survey.process;
  json::object pools;
  for (const PoolSurvey& pool : survey.pools) pools[pool.plan->settings.name] = pool_json(pool, survey.now);
  json::array events;
  for (const log::Event& event : log::recent_events()) {
    events.push_back(
        {{"time", event.unix_time}, {"level", name_of(event.level)}, {"message", event.message}});
  }
  return json::serialize(json::object{{"version", MCRING_VERSION},
                                      {"pid", getpid()},
                                      {"uptime", in_seconds(survey.now - process.started)},
                                      {"draining", survey.draining},
                                      {"threads", process.workers},
                                      {"memory_used", process.budget.used()},
                                      {"memory_limit", process.budget.limit()},
                                      {"reloads", process.reloads.load()},
                                      {"failed_reloads", process.failed_reloads.load()},
                                      {"last_reload_failed", process.last_reload_failed.load()},
                                      {"pools", std::move(pools)},
                                      {"events", std::move(events)}});
}

std::string rebalance_json(const Survey& survey) {
  json::object pools;
  for (const PoolSurvey& pool : survey.pools)
    pools[pool.plan->settings.name] = progress_json(*pool.plan, survey.now);
  return json::serialize(pools);
}

std::string arcs_json(const Survey& survey) {
  json::object pools;
  for (const PoolSurvey& pool : survey.pools) {
    json::array& arcs = pools[pool.plan->settings.name].emplace_array();
    if (!pool.plan->placement || pool.plan->placement->ring() == nullptr) continue;
    for (const Stretch& stretch : stretches_of(*pool.plan->placement->ring())) {
      arcs.push_back(json::array{stretch.server,
                                 std::lround(stretch.to * 360'000) - std::lround(stretch.from * 360'000)});
    }
  }
  return json::serialize(pools);
}

std::string locate_json(const Survey& survey, std::string_view key) {
  json::object pools;
  for (const PoolSurvey& pool : survey.pools) {
    const routing::PoolPlan& plan = *pool.plan;
    if (!plan.placement) continue;
    const routing::Target target = plan.target_of(key);
    pools[plan.settings.name] = {
        {"owner", plan.titles[target.owner]},
        {"server", target.server ? json::value(plan.titles[*target.server]) : json::value()},
        {"position", plan.placement->hash(key) / 0x1p32}};
  }
  return json::serialize(pools);
}

}  // namespace mcring::admin
