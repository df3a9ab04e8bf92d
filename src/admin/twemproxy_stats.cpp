#include "admin/twemproxy_stats.h"

#include <fmt/format.h>

#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>
#include <map>
#include <set>

namespace mcring::admin {
namespace {

namespace json = boost::json;
using telemetry::PoolStat;
using telemetry::ServerStat;

template <typename Subject>
struct Field {
  std::string_view name;
  std::string_view meaning;
  uint64_t (*read)(Subject&);
};

template <PoolStat Stat>
uint64_t of_pool(PoolState& pool) {
  return pool.counters.total(Stat);
}
template <ServerStat Stat>
uint64_t of_server(Server& server) {
  return server.counters.total(Stat);
}

uint64_t ejected_at(Server& server) {
  // Worked out once, so that the same ejection always reads the same.
  static const auto offset = std::chrono::system_clock::now().time_since_epoch() -
                             std::chrono::steady_clock::now().time_since_epoch();
  if (server.health.ejections() == 0) return 0;
  return std::chrono::floor<std::chrono::microseconds>(server.health.ejected_at().time_since_epoch() + offset)
      .count();
}

constexpr Field<PoolState> kPoolFields[] = {
    {"client_eof", "client connections that ended cleanly", of_pool<PoolStat::client_eof>},
    {"client_err", "client connections that ended in an error", of_pool<PoolStat::client_errors>},
    {"client_connections", "open client connections", of_pool<PoolStat::curr_connections>},
    {"server_ejects", "ejections", [](PoolState& pool) { return pool.ejections.load(); }},
    {"forward_error", "keys that no server answered for",
     [](PoolState& pool) {
       return of_pool<PoolStat::failed_reads>(pool) + of_pool<PoolStat::failed_writes>(pool);
     }},
    {"fragments", "always 0, as in twemproxy 0.5.0", [](PoolState& /*pool*/) { return uint64_t{0}; }},
};

constexpr Field<Server> kServerFields[] = {
    {"server_eof", "connections that the server closed", of_server<ServerStat::closes>},
    {"server_err", "connections that were refused or went wrong", of_server<ServerStat::errors>},
    {"server_timedout", "connections that timed out", of_server<ServerStat::timeouts>},
    {"server_connections", "open connections", of_server<ServerStat::connections>},
    {"server_ejected_at", "latest ejection, in microseconds since the epoch", ejected_at},
    {"requests", "requests queued, one for each key", of_server<ServerStat::requests>},
    {"request_bytes", "bytes sent", of_server<ServerStat::bytes_sent>},
    {"responses", "requests answered", of_server<ServerStat::replies>},
    {"response_bytes", "bytes received", of_server<ServerStat::bytes_received>},
    {"in_queue", "requests not yet written", of_server<ServerStat::unsent>},
    {"in_queue_bytes", "their size", of_server<ServerStat::unsent_bytes>},
    {"out_queue", "requests awaiting a reply", of_server<ServerStat::in_flight>},
    {"out_queue_bytes", "their size", of_server<ServerStat::in_flight_bytes>},
};

// twemproxy orders names by length first.
using Sorted = std::map<std::pair<size_t, std::string>, json::object>;

void append(json::object& object, Sorted& children) {
  for (auto& [name, child] : children) object.emplace(name.second, std::move(child));
}

}  // namespace

std::string twemproxy_stats(const Topology& topology, const Identity& identity) {
  uint64_t total = 0;
  uint64_t open = 0;
  Sorted pools;
  for (const auto& snapshot : topology) {
    total += snapshot->settings.listen.size() + of_pool<PoolStat::total_connections>(*snapshot->state);
    open += snapshot->settings.listen.size() + of_pool<PoolStat::curr_connections>(*snapshot->state);
    json::object& pool = pools[{snapshot->settings.name.size(), snapshot->settings.name}];
    for (const auto& field : kPoolFields) pool[field.name] = field.read(*snapshot->state);

    Sorted servers;
    std::set<const Server*> counted;  // a server under several names is counted under the first
    for (uint32_t i = 0; i < snapshot->servers.size(); ++i) {
      Server& server = *snapshot->servers[i];
      const bool first = counted.insert(&server).second;
      const std::string& label = snapshot->placement->label(i);
      for (const auto& field : kServerFields)
        servers[{label.size(), label}][field.name] = first ? field.read(server) : 0;
      total += first ? of_server<ServerStat::connects>(server) : 0;
      open += first ? of_server<ServerStat::connections>(server) : 0;
    }
    append(pool, servers);
  }
  json::object stats{
      {"service", "nutcracker"},   {"source", identity.host},         {"version", "0.5.0"},
      {"uptime", identity.uptime}, {"timestamp", identity.timestamp}, {"total_connections", total},
      {"curr_connections", open}};
  append(stats, pools);
  return json::serialize(stats) + "\n";
}

std::string describe_twemproxy_stats() {
  std::string text = "pool stats:\n";
  for (const auto& field : kPoolFields) text += fmt::format("  {:20}\"{}\"\n", field.name, field.meaning);
  text += "\nserver stats:\n";
  for (const auto& field : kServerFields) text += fmt::format("  {:20}\"{}\"\n", field.name, field.meaning);
  return text;
}

}  // namespace mcring::admin
