// The commands that talk to a running proxy, in HTTP over its control socket.
#include <fmt/chrono.h>
#include <sys/socket.h>

#include <boost/json/parse.hpp>
#include <boost/json/value.hpp>
#include <thread>

#include "cli/commands.h"
#include "cli/common.h"
#include "config/load.h"
#include "net/blocking.h"

namespace mcring::cli {
namespace {

using namespace std::chrono_literals;
namespace json = boost::json;

constexpr auto kPackagesSocket = "/run/mcring/control.sock";
constexpr auto kSampleTime = 500ms;

struct Answer {
  bool ok;
  std::string body;
};

std::string control_path(const Options& options) {
  if (!options.control.empty()) return options.control;
  if (options.file.empty()) return kPackagesSocket;
  const config::Loaded loaded = config::load_file(options.file);
  if (loaded.control) return loaded.control->address.host;
  if (!loaded.config) throw Complaint{loaded.report.errors()};
  throw Complaint{
      {fmt::format("{} has no control key; add one and restart the proxy, or name the socket with --control",
                   options.file)}};
}

Answer ask(const std::string& path, std::string_view request_line) {
  std::string error;
  const net::Descriptor proxy = net::connect_to({path, 0}, 60s, error);
  if (!proxy.is_open()) {
    throw Complaint{{fmt::format(
        "cannot reach the proxy at {}: {}; check that it is running, that -c or --control names its "
        "socket, and that this user may open it",
        path, error)}};
  }
  const std::string request = fmt::format("{} HTTP/1.0\r\n\r\n", request_line);
  send(proxy.get(), request.data(), request.size(), MSG_NOSIGNAL);
  std::string reply;
  std::array<char, 16384> bytes{};
  for (ssize_t got = 0; (got = recv(proxy.get(), bytes.data(), bytes.size(), 0)) > 0;)
    reply.append(bytes.data(), static_cast<size_t>(got));
  const size_t body = reply.find("\r\n\r\n");
  if (!reply.starts_with("HTTP/1.") || body == std::string::npos)
    throw Complaint{{fmt::format("the proxy at {} did not answer; see its log", path)}};
  return {reply.compare(9, 3, "200") == 0, reply.substr(body + 4)};
}

double number(const json::value& object, std::string_view field) {
  return object.at(field).to_number<double>();
}
std::string text(const json::value& object, std::string_view field) {
  return std::string(object.at(field).as_string());
}
std::string share(double part, double whole) {
  return whole > 0 ? fmt::format("{:.1f}%", 100 * part / whole) : "-";
}

void print_pool(std::string_view name, const json::value& pool, const json::value& before, double seconds) {
  const json::array& servers = pool.at("servers").as_array();
  const auto rate = [&](size_t i) {
    return (number(servers[i], "requests") - number(before.at("servers").at(i), "requests")) / seconds;
  };
  double traffic = 0;
  for (const json::value& server : servers) traffic += number(server, "requests");
  fmt::print(
      "\npool {}: {} with {}, ring {}\n  {:.0f} requests/s now; {:.0f} clients; hit rate {} and {:.0f} "
      "failures since the start\n",
      name, text(pool, "placement"), text(pool, "hash"), text(pool, "fingerprint"),
      (number(pool, "requests") - number(before, "requests")) / seconds, number(pool, "curr_connections"),
      share(number(pool, "hits"), number(pool, "hits") + number(pool, "misses")),
      number(pool, "failed_reads") + number(pool, "failed_writes"));

  std::vector<std::vector<std::string>> rows{
      {"server", "state", "ring", "traffic", "requests/s", "hit rate", "latency", "queue", "to repair"}};
  for (size_t i = 0; i < servers.size(); ++i) {
    const auto field = [&](std::string_view key) { return number(servers[i], key); };
    rows.push_back({text(servers[i], "name"), text(servers[i], "state"), share(field("ring_share"), 1),
                    share(field("requests"), traffic), fmt::format("{:.0f}", rate(i)),
                    share(field("hits"), field("hits") + field("misses")),
                    field("replies") > 0
                        ? fmt::format("{:.2f} ms", field("reply_microseconds") / field("replies") / 1000)
                        : "-",
                    fmt::format("{:.0f}", field("unsent") + field("in_flight")),
                    fmt::format("{:.0f}", field("ledger_keys"))});
  }
  fmt::print("{}", table(rows, 2));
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
  const std::string path = control_path(options);
  const std::string first = ask(path, "GET /status.json").body;
  if (options.json) {
    fmt::print("{}\n", first);
    return 0;
  }
  const json::value earlier = json::parse(first);
  std::this_thread::sleep_for(kSampleTime);
  const json::value now = json::parse(ask(path, "GET /status.json").body);

  fmt::print("mcring {}, pid {:.0f}, up {:.0f} s, {:.0f} threads, {:.1f} of {:.0f} MiB{}\n",
             text(now, "version"), number(now, "pid"), number(now, "uptime"), number(now, "threads"),
             number(now, "memory_used") / 0x1p20, number(now, "memory_limit") / 0x1p20,
             now.at("last_reload_failed").as_bool() ? "; the last reload failed" : "");
  for (const auto& pool : now.at("pools").as_object()) {
    print_pool(pool.key(), pool.value(), comparable(earlier, pool.key(), pool.value()),
               number(now, "uptime") - number(earlier, "uptime"));
  }
  fmt::print("\nrecent events\n");
  const json::array& events = now.at("events").as_array();
  for (size_t i = events.size() - std::min<size_t>(events.size(), 8); i < events.size(); ++i) {
    fmt::print("  {:%H:%M:%S} {}\n", fmt::localtime(events[i].at("time").as_int64()),
               text(events[i], "message"));
  }
  return 0;
}

int reload(const Options& options) {
  const Answer answer = ask(control_path(options), "POST /reload");
  fmt::print(answer.ok ? stdout : stderr, "{}", answer.body);
  return answer.ok ? 0 : 1;
}

}  // namespace mcring::cli
