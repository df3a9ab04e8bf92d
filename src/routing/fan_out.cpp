#include "routing/fan_out.h"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <deque>
#include <set>

#include "protocol/stats.h"
#include "routing/replies.h"

namespace mcring::routing {
namespace {

using protocol::Code;
using protocol::Stats;
using telemetry::PoolStat;

void answer_with(Call& call, Context& context, std::string_view text) {
  call.code = text.find("_ERROR ") < text.find(' ') ? Code::server_error : Code::ok;
  call.reply = memory::Buffer(context.memory, text.size(), memory::need_of(text.size(), 0));
  if (call.reply.capacity() == 0) return call.fail(Failure::no_room);
  call.reply.append(text);
  call.answer();
}

// To its clients, the proxy is the server.
void add_identity(Stats& stats, const Router& router) {
  const Process& process = router.context().process;
  const auto uptime = std::chrono::floor<std::chrono::seconds>(router.context().loop.now() - process.started);
  const auto& counters = router.plan().state->counters;
  stats.set("pid", std::to_string(getpid()));
  stats.set("uptime", std::to_string(uptime.count()));
  stats.set("time", std::to_string(process.unix_time()));
  stats.set("version", std::string(protocol::kProtocolVersion));
  stats.set("curr_connections", std::to_string(counters.total(PoolStat::curr_connections)));
  stats.set("total_connections", std::to_string(counters.total(PoolStat::total_connections)));
}

// A STAT line's name and value are one word each.
std::string one_word(std::string text) {
  std::ranges::replace(text, ' ', '_');
  return text;
}

std::string proxy_stats(const Router& router) {
  const Process& process = router.context().process;
  const PoolPlan& plan = router.plan();
  Stats stats;
  const auto add = [&stats](const std::string& name, const auto& value) {
    stats.set(name, fmt::to_string(value));
  };
  add_identity(stats, router);
  add("version", MCRING_VERSION);
  add("threads", process.workers);
  add("memory_used", process.budget.used());
  add("memory_limit", process.budget.limit());
  add("reloads", process.reloads.load());
  add("failed_reloads", process.failed_reloads.load());
  add("pool", one_word(plan.settings.name));
  add("servers", plan.servers.size());
  add("servers_ejected", plan.servers.size() - plan.servers_up());
  add("ejections", plan.state->ejections.load());
  add("ledger_bytes", plan.state->ledger_bytes.load());
  for (const auto& metric : telemetry::kPoolMetrics)
    add(std::string(metric.name), plan.state->counters.total(metric.id));

  for (size_t i = 0; i < plan.servers.size(); ++i) {
    Server& server = *plan.servers[i];
    const Server::Chart chart = server.chart();
    const std::string prefix = fmt::format("server:{}:", one_word(plan.settings.servers[i].title()));
    add(prefix + "state", chart.state());
    add(prefix + "ejections", chart.ejections);
    add(prefix + "ledger_keys", chart.debts);
    for (const auto& metric : telemetry::kServerMetrics)
      add(prefix + std::string(metric.name), server.counters().total(metric.id));
  }
  return stats.text();
}

// Servers that failed are left out, so that dashboards keep working through an outage.
std::string fleet_stats(const Router& router, std::string_view section, const std::deque<Call>& calls) {
  if (section == " reset") return "RESET\r\n";
  Stats stats(section == " settings");
  if (section.empty()) {
    add_identity(stats, router);
    for (const char* name : {"cmd_get", "cmd_set", "get_hits", "get_misses", "curr_items", "bytes"})
      stats.set(name, "0");
  }
  for (const Call& call : calls) {
    if (call.succeeded()) stats.add(call.reply.view());
  }
  if (section.empty()) add_identity(stats, router);
  return stats.text();
}

Task<> ask_all(Call& call, std::shared_ptr<const Router> router) {
  Context& context = router->context();
  const memory::Charge charge(context.process.budget, router->backends().size() * sizeof(Call));
  std::deque<Call> calls;
  std::set<Backend*> asked;
  Replies replies(context);
  bool complete = !router->backends().empty();
  for (const std::shared_ptr<Backend>& backend : router->backends()) {
    if (backend->server().outage() != 0) {
      complete = false;
    } else if (asked.insert(backend.get()).second) {
      calls.push_back({.request = call.request});
      replies.ask(*backend, calls.back());
    }
  }
  co_await replies;

  if (call.request.command == protocol::Command::stats) {
    answer_with(call, context, fleet_stats(*router, call.request.options, calls));
  } else if (const auto bad = std::ranges::find_if_not(calls, &Call::succeeded);
             bad == calls.end() && complete) {
    answer_with(call, context, protocol::lines::kOk);
  } else if (bad != calls.end() && bad->failure == Failure::none) {
    answer_with(call, context, bad->reply.view());
  } else {
    answer_with(call, context, "SERVER_ERROR flush_all did not reach every server\r\n");
  }
}

}  // namespace

void fan_out(Call& call, std::shared_ptr<const Router> router) {
  Context& context = router->context();
  if (call.request.command == protocol::Command::flush_all && !router->settings().allow_flush) {
    answer_with(call, context, protocol::lines::kNoFlush);
  } else if (call.request.options == " proxy") {
    answer_with(call, context, proxy_stats(*router));
  } else {
    context.tasks.spawn(ask_all(call, std::move(router)));
  }
}

}  // namespace mcring::routing
