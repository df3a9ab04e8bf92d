#include "admin/diagnosis.h"

#include <fmt/format.h>

#include <numeric>

#include "admin/cluster_report.h"
#include "config/values.h"

namespace mcring::admin {
namespace {

// A critical finding means that clients are not being served.
enum class Severity : uint8_t { critical, warning };

struct Finding {
  Severity severity;
  std::string problem;
  // It never holds a name from the file, DNS or etcd, since it may be pasted into a shell.
  std::string_view advice;
};
using config::some_of;
using Findings = std::vector<Finding>;

// The first of these that applies to a server is the reason that is given for it.
struct Absence {
  bool (*applies)(const Server&);
  std::string_view of_one;
  std::string_view of_many;
  std::string_view advice;
};
constexpr Absence kAbsences[] = {
    {[](const Server& server) { return server.is_held(); }, "was taken out by an operator",
     "were taken out by an operator", "run `mcring restore SERVER` when the work is done"},
    {[](const Server& server) { return server.is_unlisted.load(); }, "has stopped and left DNS",
     "have stopped and left DNS", "bring each back, or wait for discover.grace to remove it"},
    {[](const Server& server) { return server.state() == "overflowed"; }, "has missed too many writes",
     "have missed too many writes", "restart memcached there empty, or send it flush_all"},
    {[](const Server& server) { return server.state() == "unreachable"; },
     "cannot be reached from this proxy", "cannot be reached from this proxy",
     "check memcached there, and this host's network"},
    {[](const Server& server) { return server.state() == "returning"; }, "is being brought back",
     "are being brought back", "wait for the repair"},
    {[](const Server& /*server*/) { return true; }, "has failed", "have failed",
     "check memcached there, and the log for the cause. A server returns by itself"}};

std::string_view advice_on(Failure cause) {
  switch (cause) {
    case Failure::unresolved:
      return "check the servers' names in DNS";
    case Failure::tls:
      return "check server_tls and the servers' certificates";
    case Failure::login:
      return "check server_auth";
    case Failure::timeout:
    case Failure::in_doubt:
    case Failure::overloaded:
      return "look for a slow server or a hot key, or raise timeout";
    case Failure::no_room:
      return "raise max_memory";
    case Failure::no_meta:
    case Failure::unsupported:
      return "upgrade memcached, or have the clients use other commands";
    case Failure::unsaved:
      return "make state_dir writable";
    case Failure::no_contact:
      return "check etcd";
    case Failure::no_route:
      return "add a prefix for these keys, or give the pool servers";
    default:
      return "check the servers, and the log for the cause";
  }
}

void examine_process(const StatusSnapshot& status, bool stuck, Findings& findings) {
  const Process& process = status.process;
  if (stuck) {
    findings.push_back(
        {Severity::critical, "a worker is stuck", "check that the proxy gets CPU time, or else restart it"});
  }
  if (status.draining)
    findings.push_back({Severity::warning, "the proxy is stopping", "send new clients to another one"});
  if (process.cannot_save_state) {
    findings.push_back(
        {Severity::warning, "state_dir cannot be written", "the log says why. Mend that before any restart"});
  }
  if (process.last_reload_failed) {
    findings.push_back({Severity::warning, "the last reload failed",
                        "run `mcring reload` to see why, and mend the file before any restart"});
  }
  if (process.file_has_changed) {
    findings.push_back({Severity::warning, "the file on disk is not the one being served",
                        "run `mcring reload`, or undo the edit"});
  }
}

void examine_certificate(const security::Expiry& expiry, int64_t now, Findings& findings) {
  if (security::expiry_warning(expiry.unix_time, now).empty()) return;
  const std::string file = expiry.pool.empty() ? expiry.key : expiry.key + " of pool " + expiry.pool;
  const auto hours =
      std::chrono::ceil<std::chrono::hours>(std::chrono::seconds(expiry.unix_time - now)).count();
  findings.push_back({hours > 0 ? Severity::warning : Severity::critical,
                      hours > 0 ? fmt::format("{} expires in {} h", file, hours) : file + " has expired",
                      "renew it, and run `mcring reload`"});
}

void examine_cluster(const cluster::Status& status, Time now, Findings& findings) {
  using Contact = cluster::Status::Contact;
  constexpr double kStuckAfterSeconds = 120;
  if (status.contact != Contact::member || !status.is_serving) {
    findings.push_back({status.is_serving ? Severity::warning : Severity::critical,
                        fmt::format("this proxy {}{}",
                                    status.contact == Contact::member ? "has yet to catch up with its cluster"
                                                                      : "is no member of its cluster",
                                    status.is_serving ? "" : ", so it serves nothing"),
                        status.contact == Contact::unreadable
                            ? "upgrade it if the others are newer, and see the log"
                            : "check etcd and the way to it. The proxy joins by itself"});
    return;  // What it knows of the others is old.
  }
  if (status.roll.leader.empty()) {
    findings.push_back({Severity::warning, "the cluster has no leader",
                        "if this lasts, check that etcd has a quorum and takes writes"});
  }
  if (const double seconds = step_seconds(status, now);
      seconds > kStuckAfterSeconds && !status.roll.waiting_for.empty()) {
    findings.push_back(
        {Severity::warning,
         fmt::format("the cluster has waited {:.0f} s for {}", seconds, some_of(status.roll.waiting_for)),
         "read those members' logs, and stop any that does not recover"});
  }
  if (!status.differs.empty()) {
    findings.push_back(
        {Severity::warning,
         fmt::format("the file differs from the cluster's ring for {}", some_of(status.differs)),
         "give most members the same file, and reload them"});
  }
}

void examine_servers(const PoolSnapshot& pool, Findings& findings) {
  std::array<std::vector<std::string>, std::size(kAbsences)> names;
  for (size_t i = 0; i < pool.servers.size(); ++i) {
    const Server& server = *pool.servers[i];
    if (server.state() == "up") continue;
    const auto applies = [&server](const Absence& absence) { return absence.applies(server); };
    names[std::ranges::find_if(kAbsences, applies) - std::begin(kAbsences)].push_back(pool.titles[i]);
  }
  for (size_t i = 0; i < names.size(); ++i) {
    if (names[i].empty()) continue;
    findings.push_back({Severity::warning,
                        fmt::format("{} of pool {} {}", some_of(names[i]), pool.settings.name,
                                    names[i].size() == 1 ? kAbsences[i].of_one : kAbsences[i].of_many),
                        kAbsences[i].advice});
  }
}

// `worst` is only a warning for a pool that no client waits for, such as a mirror.
void examine_pool(const PoolSnapshot& pool, Severity worst, Findings& findings) {
  const std::string& name = pool.settings.name;
  if (pool.servers.empty() && pool.settings.keeps_keys()) {
    findings.push_back({worst, fmt::format("pool {} has no servers", name),
                        "check that its discover.name, or that of its zones, has records in DNS"});
  } else if (!pool.servers.empty() && pool.servers_up() == 0) {
    findings.push_back({worst, fmt::format("pool {} has no server up", name),
                        "bring one back. If all went at once, check the network, TLS and logins"});
  }
  examine_servers(pool, findings);
}

void examine_traffic(const std::string& pool, const Vitals::Traffic& traffic, Severity worst,
                     Findings& findings) {
  const uint64_t failed = std::reduce(traffic.failures.begin(), traffic.failures.end());
  // The counters are not read at one instant, so the failures can be ahead.
  const uint64_t percent = failed == 0 ? 0 : 100 * failed / std::max(traffic.requests, failed);
  if (percent >= 1) {
    // On a quiet proxy, the few requests that find a server dead can be most of the traffic.
    const bool is_most = percent >= 50 && failed >= 10;
    const auto cause =
        static_cast<Failure>(std::ranges::max_element(traffic.failures) - traffic.failures.begin());
    findings.push_back(
        {is_most ? worst : Severity::warning,
         fmt::format("{}% of the requests to pool {} failed in the last {} s, mostly with \"{}\"", percent,
                     pool, Vitals::kWindow.count(),
                     cause == Failure::none ? "SERVER_ERROR" : describe(cause)),
         advice_on(cause)});
  }
  if (traffic.refused_clients > 0) {
    findings.push_back({Severity::warning, fmt::format("pool {} is refusing new clients", pool),
                        "raise max_connections or max_memory; the log says which"});
  }
}

Findings findings_of(const StatusSnapshot& status, bool stuck) {
  Findings findings;
  examine_process(status, stuck, findings);
  for (const security::Expiry& expiry : status.certificates)
    examine_certificate(expiry, status.process.unix_time(), findings);
  if (status.cluster) examine_cluster(*status.cluster, status.now, findings);

  routing::Names listening;
  for (const PoolStatus& pool : status.pools) {
    if (!pool.snapshot->settings.listen.empty()) listening.insert(pool.snapshot->settings.name);
  }
  const routing::Names needed = reach_of(status.topology.routes->present, listening);
  const auto worst_for = [&needed](const std::string& pool) {
    return needed.contains(pool) ? Severity::critical : Severity::warning;
  };
  for (const PoolStatus& pool : status.pools)
    examine_pool(*pool.snapshot, worst_for(pool.snapshot->settings.name), findings);
  if (!status.vitals.undiscovered.empty()) {
    findings.push_back({Severity::warning,
                        fmt::format("DNS lists no servers for pool {}", some_of(status.vitals.undiscovered)),
                        "check discover.name, and the log for the resolver's error"});
  }
  for (const auto& [pool, traffic] : status.vitals.traffic)
    examine_traffic(pool, traffic, worst_for(pool), findings);
  std::ranges::stable_sort(findings, {}, &Finding::severity);
  return findings;
}

std::string summary_of(const StatusSnapshot& status) {
  std::map<std::string, bool> is_out;  // by address, since pools may share a server
  for (const PoolStatus& pool : status.pools) {
    for (const auto& server : pool.snapshot->servers)
      is_out[server->address.text()] |= server->state() != "up";
  }
  const size_t servers = is_out.size();
  const auto out = std::ranges::count_if(is_out, [](const auto& entry) { return entry.second; });
  if (servers == 0) return "no servers";
  if (servers == 1) return out == 0 ? "its one server up" : "its one server out";
  if (out == 0) return fmt::format("all {} servers up", servers);
  return fmt::format("{} of {} servers out", out, servers);
}

}  // namespace

boost::json::object health_json(const StatusSnapshot& status, bool stuck) {
  const Findings findings = findings_of(status, stuck);
  boost::json::array listed;
  for (const Finding& finding : findings) {
    listed.push_back({{"severity", finding.severity == Severity::critical ? "critical" : "warning"},
                      {"problem", finding.problem},
                      {"advice", finding.advice}});
  }
  std::string_view state = "healthy";
  if (!findings.empty()) state = findings[0].severity == Severity::critical ? "failing" : "degraded";
  return {{"state", state}, {"summary", summary_of(status)}, {"findings", std::move(listed)}};
}

}  // namespace mcring::admin
