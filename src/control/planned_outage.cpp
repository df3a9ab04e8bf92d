#include "control/planned_outage.h"

#include <fmt/format.h>

#include "config/report.h"

namespace mcring {
namespace {

constexpr Duration kTimeToSettle = 20ms;  // for requests that had chosen the server, and are yet to be queued
constexpr Duration kLongestDrain = 10s;

bool is_idle(const std::shared_ptr<Server>& server) {
  return server->counters.total(ServerStat::unsent) + server->counters.total(ServerStat::in_flight) == 0;
}

std::string_view why_still_out(const Server& server) {
  if (server.is_unlisted) return "DNS does not list it";
  if (!server.health.is_answering()) return "it does not answer";
  if (server.repair.status().overflowed) return "its ledger has overflowed, so restart it empty or flush it";
  return "it is still being probed and repaired";
}

}  // namespace

Servers find_servers(const Topology& topology, const std::string& pool, const std::string& name,
                     std::string& refusal) {
  Servers found;
  std::vector<std::string_view> pools;
  std::vector<std::string_view> titles;
  for (const auto& snapshot : topology) {
    pools.push_back(snapshot->settings.name);
    const std::vector<placement::Part>& parts = snapshot->settings.placement.parts;
    for (const placement::Part& part : parts) pools.push_back(part.pool);
    if (!pool.empty() && snapshot->settings.name != pool &&
        std::ranges::count(parts, pool, &placement::Part::pool) == 0)
      continue;
    titles.insert(titles.end(), snapshot->titles.begin(), snapshot->titles.end());
    for (size_t i = 0; i < snapshot->known.size(); ++i) {
      const std::shared_ptr<Server>& server = snapshot->known[i];
      const bool is_it = (i < snapshot->titles.size() && snapshot->titles[i] == name) ||
                         server->address.text() == name || server->location().text() == name;
      if (is_it && std::ranges::count(found, server) == 0) found.push_back(server);
    }
  }
  if (!pool.empty() && std::ranges::count(pools, pool) == 0) {
    refusal =
        fmt::format("the proxy has no pool {}; {}", config::in_quotes(pool), config::suggest(pool, pools));
  } else if (found.empty()) {
    refusal = fmt::format("there is no server {}; name one as `mcring status` does, such as {}",
                          config::in_quotes(name), titles.empty() ? "HOST:PORT" : titles[0]);
  }
  return found;
}

Task<Verdict> eject_servers(Context& context, Servers servers) {
  for (const auto& server : servers) server->repair.hold(context.now());
  co_await Sleep(context.scheduler, kTimeToSettle);
  co_await poll_until(context.scheduler, kLongestDrain,
                      [&servers] { return std::ranges::all_of(servers, is_idle); });
  Verdict verdict{true};
  for (const auto& server : servers) {
    verdict.lines.push_back(fmt::format("{} is out until it is restored{}", server->title(),
                                        is_idle(server) ? "" : ", and has yet to answer some requests"));
    if (server->pool().servers_in_rotation == 0)
      verdict.lines.emplace_back("warning: that pool has no server left");
  }
  co_return verdict;
}

Task<Verdict> restore_servers(Context& context, Servers servers, Duration patience) {
  for (const auto& server : servers) server->repair.release();
  co_await poll_until(context.scheduler, patience,
                      [&servers] { return std::ranges::none_of(servers, &Server::is_ejected); });
  Verdict verdict{std::ranges::none_of(servers, &Server::is_ejected)};
  for (const auto& server : servers) {
    verdict.lines.push_back(server->is_ejected() ? fmt::format("{} will return as soon as it can, but {}",
                                                               server->title(), why_still_out(*server))
                                                 : server->title() + " is in the rotation");
  }
  co_return verdict;
}

}  // namespace mcring
