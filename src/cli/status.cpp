#include <fmt/chrono.h>
#include <unistd.h>

#include <numeric>
#include <thread>

#include "admin/cluster_report.h"
#include "cli/common.h"
#include "cli/control.h"

namespace mcring::cli {
namespace {

using namespace std::chrono_literals;
namespace json = boost::json;

constexpr auto kSampleTime = 500ms;
constexpr size_t kHotKeysShown = 5;
constexpr size_t kFindingsShown = 8;
constexpr size_t kServersOnAScreen = 16;

std::string share(double part, double whole) {
  return whole > 0 ? fmt::format("{:.1f}%", 100 * part / whole) : "-";
}

void print_moves(const json::value& pool) {
  if (const json::value& handover = pool.at("handover"); !handover.is_null()) {
    std::string former;
    for (const json::value& server : handover.at("former_servers").as_array())
      former += fmt::format("; keep {} running", server.as_string().c_str());
    fmt::print("  handing keys over for another {:.0f} s{}\n", number(handover, "seconds_left"), former);
  }
  if (const json::value& rebalance = pool.at("rebalance"); rebalance.at("state") == "running") {
    fmt::print("  rebalancing: {:.0f} of {:.0f} keys\n", number(rebalance, "keys_done"),
               number(rebalance, "keys_found"));
  }
}

// A proxy of an earlier release lacks some fields.
bool is_set(const json::value& object, std::string_view field, bool if_absent = false) {
  const json::value* found = object.as_object().if_contains(field);
  return found != nullptr ? found->as_bool() : if_absent;
}

void print_health(const json::value& health) {
  fmt::print("{}, with {}\n", text(health, "state"), text(health, "summary"));
  const json::array& findings = health.at("findings").as_array();
  for (size_t i = 0; i < std::min(findings.size(), kFindingsShown); ++i)
    fmt::print("  - {}; {}\n", text(findings[i], "problem"), text(findings[i], "advice"));
  if (findings.size() > kFindingsShown)
    fmt::print("  - and {} more, which --json lists\n", findings.size() - kFindingsShown);
}

void print_server_notes(const json::array& servers, const std::vector<size_t>& shown) {
  for (const size_t i : shown) {
    const json::value& server = servers[i];
    if (is_set(server, "held")) fmt::print("  {0} is out until `mcring restore {0}`\n", text(server, "name"));
    if (!is_set(server, "listed", true))
      fmt::print("  {} has left DNS, and keeps its keys for now\n", text(server, "name"));
    if (server.at("state") == "unreachable")
      fmt::print("  the cluster has {} in, but this proxy cannot reach it\n", text(server, "name"));
  }
  const auto fenced =
      std::ranges::count_if(servers, [](const json::value& server) { return is_set(server, "fenced"); });
  if (fenced > 0)
    fmt::print("  old copies are fenced off on {} of the servers; `mcring rebalance` deletes them\n", fenced);
}

void print_hot_keys(const json::array& keys, const std::string& unit) {
  std::vector<std::vector<std::string>> rows{{"hot key", "server", unit}};
  for (size_t i = 0; i < std::min(keys.size(), kHotKeysShown); ++i) {
    rows.push_back({text(keys[i], "key"), text(keys[i], "server"),
                    fmt::format("{:.0f}", number(keys[i], "per_second"))});
  }
  if (!keys.empty()) fmt::print("\n{}", table(rows, 2));
}

// Null if the pool has none, or the proxy is of an earlier release.
const json::object* routes_of(const json::value& pool) {
  const json::value* routes = pool.as_object().if_contains("routes");
  return routes != nullptr ? routes->if_object() : nullptr;
}

void print_routes(std::string_view name, const json::value& pools) {
  const json::object* routes = routes_of(pools.at(name));
  if (routes == nullptr) return;
  for (const json::value& line : routes->at("lines").as_array())
    fmt::print("  {}\n", line.as_string().c_str());
  if (!routes->contains("mirror")) return;
  std::vector<std::vector<std::string>> rows{{"pool", "hit rate", "latency", "dropped"}};
  for (const std::string& each : {std::string(name), text(routes->at("mirror"), "pool")}) {
    const json::value& pool = pools.at(each);
    const double answered = number(pool.at("latency"), "count");
    rows.push_back(
        {each, share(number(pool, "hits"), number(pool, "hits") + number(pool, "misses")),
         answered > 0 ? fmt::format("{:.2f} ms", number(pool.at("latency"), "microseconds") / answered / 1000)
                      : "-",
         each == name ? "" : fmt::format("{:.0f}", number(pools.at(name), "mirror_drops"))});
  }
  fmt::print("  since the start:\n{}", table(rows));
}

std::string server_cell(const json::value& server, std::string_view pool) {
  const bool is_lent = server.as_object().contains("pool") && text(server, "pool") != pool;
  return text(server, "name") + (is_lent ? fmt::format(" ({})", text(server, "pool")) : "");
}

// Every figure is of the time between the two samples.
void print_servers(std::string_view pool, const json::array& servers, const json::array& before,
                   double seconds) {
  const auto gain = [&](size_t i, std::string_view field) {
    return std::max(0.0, number(servers[i], field) - number(before[i], field));
  };
  const auto is_up = [&](size_t i) { return servers[i].at("state") == "up"; };
  std::vector<size_t> shown(servers.size());
  std::iota(shown.begin(), shown.end(), 0);
  double traffic = 0;
  for (const size_t i : shown) traffic += gain(i, "requests");
  fmt::print("  {} of {} servers up; in the last {:.1f} s:\n", std::ranges::count_if(shown, is_up),
             servers.size(), seconds);

  const bool is_long = servers.size() > kServersOnAScreen;
  std::ranges::stable_sort(shown, {},
                           [&](size_t i) { return std::pair(is_up(i), is_long ? -gain(i, "requests") : 0); });
  // A script gets every row, but in a terminal they would push the answer off the screen.
  if (is_long && isatty(STDOUT_FILENO) == 1) shown.resize(kServersOnAScreen);

  std::vector<std::vector<std::string>> rows{
      {"server", "state", "ring", "traffic", "requests/s", "hit rate", "latency", "queue", "to repair"}};
  for (const size_t i : shown) {
    const json::value& server = servers[i];
    rows.push_back({server_cell(server, pool), text(server, "state"), share(number(server, "ring_share"), 1),
                    share(gain(i, "requests"), traffic), fmt::format("{:.0f}", gain(i, "requests") / seconds),
                    share(gain(i, "hits"), gain(i, "hits") + gain(i, "misses")),
                    gain(i, "replies") > 0
                        ? fmt::format("{:.2f} ms", gain(i, "reply_microseconds") / gain(i, "replies") / 1000)
                        : "-",
                    fmt::format("{:.0f}", number(server, "unsent") + number(server, "in_flight")),
                    fmt::format("{:.0f}", number(server, "ledger_keys"))});
  }
  fmt::print("{}", table(rows, 2));
  if (shown.size() < servers.size())
    fmt::print("  and {} more, which `mcring status | less` shows\n", servers.size() - shown.size());
  print_server_notes(servers, shown);
}

void print_pool(std::string_view name, const json::value& pool, const json::value& before, double seconds) {
  const json::array& servers = pool.at("servers").as_array();
  const bool is_front =
      servers.empty() && routes_of(pool) != nullptr && routes_of(pool)->contains("prefixes");
  std::string about = is_front ? "no servers of its own" : "no servers";
  if (!servers.empty()) {
    about = fmt::format("{} with {}, ring {}", text(pool, "placement"), text(pool, "hash"),
                        text(pool, "fingerprint"));
  }
  fmt::print(
      "\npool {}: {}\n  {:.0f} requests/s now; {:.0f} clients; hit rate {} and {:.0f} "
      "failures since the start\n",
      name, about, (number(pool, "requests") - number(before, "requests")) / seconds,
      number(pool, "curr_connections"),
      share(number(pool, "hits"), number(pool, "hits") + number(pool, "misses")),
      number(pool, "failed_reads") + number(pool, "failed_writes"));
  if (is_front) return;
  if (!servers.empty()) print_servers(name, servers, before.at("servers").as_array(), seconds);
  print_moves(pool);
  print_hot_keys(pool.at("hot_keys").at("by_requests").as_array(), "requests/s");
  print_hot_keys(pool.at("hot_keys").at("by_bytes").as_array(), "bytes/s");
}

// Rates need the same servers in both samples, so a pool that has changed between them shows none.
const json::value& comparable(const json::value& earlier, std::string_view name, const json::value& pool) {
  const json::value* found = earlier.at("pools").as_object().if_contains(name);
  const bool same = found != nullptr && found->at("fingerprint") == pool.at("fingerprint") &&
                    found->at("servers").as_array().size() == pool.at("servers").as_array().size();
  return same ? *found : pool;
}

}  // namespace

int status(const Options& options) {
  const Control proxy(options);
  if (options.json) {
    fmt::print("{}\n", proxy.ask("GET /status.json").body);
    return 0;
  }
  const json::value earlier = proxy.get("/status.json");
  std::this_thread::sleep_for(kSampleTime);
  const json::value now = proxy.get("/status.json");

  fmt::print("mcring {}, pid {:.0f}, up {:.0f} s, {:.0f} threads, {:.1f} of {:.0f} MiB{}\n",
             text(now, "version"), number(now, "pid"), number(now, "uptime"), number(now, "threads"),
             number(now, "memory_used") / 0x1p20, number(now, "memory_limit") / 0x1p20,
             now.at("last_reload_failed").as_bool() ? "; the last reload failed" : "");
  if (const json::value* health = now.as_object().if_contains("health")) print_health(*health);
  if (const json::value* report = now.as_object().if_contains("cluster"))
    fmt::print("\n{}", admin::cluster_text(*report));
  for (const auto& pool : now.at("pools").as_object()) {
    print_pool(pool.key(), pool.value(), comparable(earlier, pool.key(), pool.value()),
               number(now, "uptime") - number(earlier, "uptime"));
    print_routes(pool.key(), now.at("pools"));
  }
  fmt::print("\nrecent events\n");
  const json::array& events = now.at("events").as_array();
  for (size_t i = events.size() - std::min<size_t>(events.size(), 8); i < events.size(); ++i) {
    fmt::print("  {:%H:%M:%S} {}\n", fmt::localtime(events[i].at("time").as_int64()),
               text(events[i], "message"));
  }
  return 0;
}

}  // namespace mcring::cli
