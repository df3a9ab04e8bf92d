#include "admin/prometheus.h"

#include <fmt/format.h>

#include <functional>
#include <set>

#include "admin/cluster_report.h"
#include "admin/printable.h"
#include "config/pool_links.h"

namespace mcring::admin {
namespace {

using telemetry::PoolStat;
using telemetry::ServerStat;

std::string label(std::string_view name, std::string_view value) {
  std::string text = fmt::format("{}=\"", name);
  for (const char byte : value) {
    if (byte == '"' || byte == '\\' || byte == '\n') text += '\\';
    text += byte == '\n' ? 'n' : byte;
  }
  return text + '"';
}

// Writes one metric at a time, since a metric's lines must be together.
class Exposition {
 public:
  explicit Exposition(const StatusSnapshot& status) : survey_(status) {}

  std::string take() { return std::move(text_); }

  // Its type follows from its name, unless one is given.
  Exposition& metric(std::string_view name, std::string_view help, std::string_view type = "") {
    // Those of the process have the names that every Prometheus client gives them.
    name_ = fmt::format("{}{}", name.starts_with("process_") ? "" : "mcring_", name);
    if (type.empty()) type = name.ends_with("_total") ? "counter" : "gauge";
    text_ += fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name_, help, type);
    return *this;
  }

  // Adds the labels of the pool and server that are being written.
  template <typename Number>
  void sample(Number value, const std::string& labels = "", std::string_view suffix = "") {
    const std::string all = subject_ + (subject_.empty() || labels.empty() ? "" : ",") + labels;
    text_ += fmt::format("{}{}{} {}\n", name_, suffix, all.empty() ? "" : "{" + all + "}", value);
  }

  void for_pools(const std::function<void(const PoolStatus&, PoolState&)>& write) {
    for (const PoolStatus& pool : survey_.pools) {
      subject_ = label("pool", pool.snapshot->settings.name);
      write(pool, *pool.snapshot->state);
    }
    subject_.clear();
  }
  void for_servers(const std::function<void(Server&, const placement::Balance::Server&)>& write) {
    for_pools([&](const PoolStatus& pool, PoolState&) {
      const std::string pool_label = subject_;
      for (size_t i = 0; i < pool.snapshot->servers.size(); ++i) {
        subject_ = pool_label + "," + label("server", pool.snapshot->titles[i]);
        write(*pool.snapshot->servers[i], pool.ring->balance.servers[i]);
      }
    });
  }
  void of_pools(PoolStat stat) {
    for_pools([&](const PoolStatus&, PoolState& pool) { sample(pool.counters.total(stat)); });
  }
  // With a label that tells several counters apart, or one counter alone.
  void of_servers(std::initializer_list<std::pair<ServerStat, std::string>> stats) {
    for_servers([&](Server& server, const auto&) {
      for (const auto& [stat, labels] : stats) sample(server.counters.total(stat), labels);
    });
  }

  template <typename Histogram>
  void histogram(const Histogram& values, double per_unit) {
    uint64_t count = 0;
    for (size_t i = 0; i < Histogram::kBuckets; ++i) {
      const std::string bound = i + 1 == Histogram::kBuckets
                                    ? "+Inf"
                                    : fmt::to_string(static_cast<double>(Histogram::bound(i)) / per_unit);
      sample(count += values.count_in(i), label("le", bound), "_bucket");
    }
    sample(static_cast<double>(values.sum()) / per_unit, "", "_sum");
    sample(count, "", "_count");
  }

 private:
  const StatusSnapshot& survey_;
  std::string text_;
  std::string name_;
  std::string subject_;
};

void write_process(Exposition& out, const StatusSnapshot& status) {
  const Process& process = status.process;
  out.metric("build_info", "The release.").sample(1, label("version", MCRING_VERSION));
  out.metric("uptime_seconds", "Time since the start.")
      .sample((status.now - process.started) / std::chrono::seconds(1));
  out.metric("threads", "Workers.").sample(process.workers);
  out.metric("memory_used_bytes", "Buffers and connections, against max_memory.")
      .sample(process.budget.used());
  out.metric("memory_limit_bytes", "max_memory.").sample(process.budget.limit());
  out.metric("reloads_total", "Reloads, by result.").sample(process.reloads.load(), label("result", "ok"));
  out.sample(process.failed_reloads.load(), label("result", "failed"));
  out.metric("last_reload_successful", "0 from a reload that fails until one succeeds.")
      .sample(process.last_reload_failed ? 0 : 1);
  out.metric("config_current", "0 while the file on disk is not the one being served.")
      .sample(process.file_has_changed ? 0 : 1);
  out.metric("state_failing", "1 while state_dir cannot be written.")
      .sample(process.cannot_save_state ? 1 : 0);
  out.metric("journal_bytes", "The size of the journal in state_dir.").sample(process.journal_bytes.load());
}

void write_usage(Exposition& out, const Usage& usage) {
  out.metric("process_cpu_seconds_total", "User and system CPU time.").sample(usage.cpu_seconds);
  out.metric("process_start_time_seconds", "The start, as a Unix time.").sample(usage.started_at);
  out.metric("process_max_fds", "The limit on open files.").sample(usage.most_files);
  if (usage.open_files) out.metric("process_open_fds", "Open files and sockets.").sample(*usage.open_files);
  if (usage.virtual_bytes)
    out.metric("process_virtual_memory_bytes", "Virtual memory.").sample(*usage.virtual_bytes);
  if (usage.resident_bytes)
    out.metric("process_resident_memory_bytes", "Resident memory.").sample(*usage.resident_bytes);
}

void write_certificates(Exposition& out, const std::vector<security::Expiry>& certificates) {
  out.metric("certificate_expiry_timestamp_seconds",
             "When the certificates in the file that a key names run out.");
  for (const security::Expiry& expiry : certificates)
    out.sample(expiry.unix_time, label("pool", expiry.pool) + "," + label("key", expiry.key));
}

void write_outcomes(Exposition& out, const PoolState& pool) {
  for (size_t command = 0; command < std::size(protocol::kCommands); ++command) {
    for (size_t outcome = 0; outcome < std::size(kOutcomeNames); ++outcome) {
      const auto cell = cell_of(static_cast<protocol::Command>(command), static_cast<Outcome>(outcome));
      const uint64_t count = pool.outcomes.total(cell);
      // Lines that are no command at all are counted in the row of mn, which cannot be got wrong.
      const bool unknown = cell == cell_of(protocol::Command::mn, Outcome::bad_request);
      if (count == 0) continue;
      out.sample(count, label("command", unknown ? "other" : protocol::kCommands[command].verb) + "," +
                            label("outcome", kOutcomeNames[outcome]));
    }
  }
}

void write_pools(Exposition& out) {
  out.metric("requests_total", "Commands by outcome; a multiget counts once for each key.")
      .for_pools([&](auto&, PoolState& pool) { write_outcomes(out, pool); });
  out.metric("hits_total", "Keys read and found.").of_pools(PoolStat::hits);
  out.metric("misses_total", "Keys read and answered as a miss.").of_pools(PoolStat::misses);
  out.metric("errors_total", "Keys that no server answered for, by cause.")
      .for_pools([&](auto&, PoolState& pool) {
        for (size_t cause = 0; cause < std::size(kFailureNames); ++cause) {
          out.sample(pool.failures.total(static_cast<Failure>(cause)),
                     label("cause", cause == 0 ? "server_error" : kFailureNames[cause]));
        }
      });
  out.metric("request_duration_seconds", "From taking a request in until its reply is next to be written.",
             "histogram")
      .for_pools([&](auto&, PoolState& pool) { out.histogram(pool.latencies, 1e6); });
  out.metric("batch_size", "Keys and commands in one write to a server.", "histogram")
      .for_pools([&](auto&, PoolState& pool) { out.histogram(pool.batch_sizes, 1); });
  out.metric("failovers_total", "Keys sent to a stand-in.").of_pools(PoolStat::failovers);
  out.metric("refetches_total", "Values dropped for lack of room, to be fetched again.")
      .of_pools(PoolStat::refetches);
  out.metric("clients", "Open client connections.").of_pools(PoolStat::curr_connections);
  out.metric("clients_accepted_total", "Client connections accepted.").of_pools(PoolStat::total_connections);
  out.metric("clients_dropped_total", "Client connections that the proxy ended, by cause.")
      .for_pools([&](auto&, PoolState& pool) {
        out.sample(pool.counters.total(PoolStat::rejected_connections), label("cause", "max_connections"));
        out.sample(pool.counters.total(PoolStat::clients_evicted), label("cause", "max_memory"));
        out.sample(pool.counters.total(PoolStat::failed_handshakes), label("cause", "tls_handshake"));
      });
  out.metric("failed_logins_total", "Wrong users or passwords.").of_pools(PoolStat::failed_logins);
  out.metric("ledger_used_bytes", "Keys awaiting repair, against repair.max_size.")
      .for_pools([&](auto&, PoolState& pool) { out.sample(pool.ledger_bytes.load()); });
  out.metric("ledger_limit_bytes", "repair.max_size.").for_pools([&](const PoolStatus& pool, auto&) {
    out.sample(pool.snapshot->settings.repair_max_size);
  });
  out.metric("discovery_failures_total", "Empty or failed DNS answers.")
      .for_pools([&](auto&, PoolState& pool) { out.sample(pool.failed_discoveries.load()); });
  out.metric("ring_info", "Proxies with different fingerprints send keys to different servers.")
      .for_pools([&](const PoolStatus& pool, auto&) {
        out.sample(1, label("placement", pool.snapshot->settings.placement.dialect->name) + "," +
                          label("fingerprint", pool.ring->fingerprint));
      });
}

void write_copying(Exposition& out) {
  using Progress = RebalanceProgress;
  out.metric("handover_rings", "Earlier rings whose handover window is open.")
      .for_pools([&](const PoolStatus& pool, auto&) { out.sample(pool.snapshot->previous_rings.size()); });
  out.metric("handovers_total", "Items copied from a former owner, by a client's command or the rebalancer.")
      .of_pools(PoolStat::handovers);
  out.metric("old_copies_total", "Old copies that were met on a stand-in or behind a fence, and not served.")
      .of_pools(PoolStat::old_copies);
  out.metric("rebalance_running", "1 while a rebalance is under way.").for_pools([&](auto&, PoolState& pool) {
    out.sample(pool.rebalance.get().state == Progress::State::running ? 1 : 0);
  });
  out.metric("rebalance_keys", "Of the present or latest rebalance.").for_pools([&](auto&, PoolState& pool) {
    const Progress run = pool.rebalance.get();
    out.sample(run.keys_found, label("stage", "found"));
    out.sample(run.keys_done, label("stage", "done"));
  });
  out.metric("rebalanced_keys_total", "Items that the rebalancer copied.")
      .of_pools(PoolStat::rebalanced_keys);
  out.metric("rebalanced_bytes_total", "Their values.").of_pools(PoolStat::rebalanced_bytes);
  out.metric("read_repairs_total", "Items copied from one replica to another.")
      .of_pools(PoolStat::read_repairs);
  out.metric("replica_disagreements_total", "Reads that found copies to differ.")
      .of_pools(PoolStat::disagreements);
  out.metric("hot_cache_hits_total", "Keys read from the proxy's own cache.").of_pools(PoolStat::cache_hits);
}

void write_routes(Exposition& out, const Topology& topology) {
  out.metric("route_info", "Each pool that this one names, with the key that names it.")
      .for_pools([&](const PoolStatus& pool, auto&) {
        const config::Pool& settings = pool.snapshot->settings;
        std::set<std::pair<std::string_view, std::string>> links;
        for (const config::Link& link : links_of(settings)) {
          if (link.kind != config::LinkKind::prefix && link.kind != config::LinkKind::warm_from)
            links.emplace(link.key(), link.to.name);
        }
        if (const routing::PoolRoutes* routes = topology.routes->present.of(settings.name)) {
          for (const routing::Hop& hop : routes->prefixes.hops()) links.emplace("prefixes", hop.pool);
          if (!routes->warm_from.empty()) links.emplace("warm_from", routes->warm_from);
        }
        for (const auto& [key, to] : links)
          out.sample(1, label("key", key) + "," + label("to", printable(to)));
      });
  const routing::Names sources = topology.routes->sources();
  out.metric("handing_over_to_pools",
             "1 while it has keys that an edit of prefixes has given to another pool.")
      .for_pools(
          [&](const PoolStatus& pool, auto&) { out.sample(sources.count(pool.snapshot->settings.name)); });
  out.metric("mirrored_total", "Keys and commands that were meant for its mirror.")
      .of_pools(PoolStat::mirrored);
  out.metric("mirror_drops_total", "Those that the mirror did not carry out.")
      .of_pools(PoolStat::mirror_drops);
  out.metric("invalidations_total", "Deletes that also_invalidate called for.")
      .of_pools(PoolStat::invalidations);
  out.metric("invalidations_pending", "Those that are under way.").of_pools(PoolStat::invalidations_pending);
  out.metric("invalidations_deferred_total", "Those that were left to a ledger.")
      .of_pools(PoolStat::invalidations_deferred);
}

void write_servers(Exposition& out) {
  out.metric("server_up", "0 while it is ejected.").for_servers([&](Server& server, auto&) {
    out.sample(server.is_ejected() ? 0 : 1);
  });
  out.metric("server_overflowed", "1 while it is out because its ledger overflowed.")
      .for_servers([&](Server& server, auto&) { out.sample(server.repair.status().overflowed ? 1 : 0); });
  out.metric("server_held", "1 while `mcring eject` keeps it out.").for_servers([&](Server& server, auto&) {
    out.sample(server.is_held() ? 1 : 0);
  });
  out.metric("server_fenced", "1 while keys that have returned to it are behind a fence.")
      .for_servers([&](Server& server, auto&) { out.sample(server.leftovers.has_fences() ? 1 : 0); });
  out.metric("server_ejections_total", "Times it left the rotation.").for_servers([&](Server& server, auto&) {
    out.sample(server.health.ejections());
  });
  out.metric("server_ledger_keys", "Keys still to be deleted there.").for_servers([&](Server& server, auto&) {
    out.sample(server.repair.status().pending);
  });
  out.metric("server_ring_share", "Its share of the key space.").for_servers([&](auto&, const auto& share) {
    out.sample(share.share);
  });
  out.metric("server_fair_share", "The share that its weight entitles it to.")
      .for_servers([&](auto&, const auto& share) { out.sample(share.fair); });
  out.metric("server_requests_total", "Keys and commands queued for it.")
      .of_servers({{ServerStat::requests, ""}});
  out.metric("server_reads_total", "Keys read there, by result.")
      .of_servers(
          {{ServerStat::hits, label("result", "hit")}, {ServerStat::misses, label("result", "miss")}});
  out.metric("server_reply_seconds", "From writing a request until its reply.", "summary")
      .for_servers([&](Server& server, auto&) {
        out.sample(static_cast<double>(server.counters.total(ServerStat::reply_microseconds)) / 1e6, "",
                   "_sum");
        out.sample(server.counters.total(ServerStat::replies), "", "_count");
      });
  out.metric("server_queue_depth", "Requests waiting for it.")
      .of_servers({{ServerStat::unsent, label("stage", "unsent")},
                   {ServerStat::in_flight, label("stage", "in_flight")}});
  out.metric("server_connections", "Open connections to it.").of_servers({{ServerStat::connections, ""}});
  out.metric("server_connection_failures_total", "Connections to it that ended, by cause.")
      .of_servers({{ServerStat::timeouts, label("cause", "timeout")},
                   {ServerStat::closes, label("cause", "closed")},
                   {ServerStat::errors, label("cause", "other")}});
  out.metric("server_bytes_total", "Bytes exchanged with it.")
      .of_servers({{ServerStat::bytes_sent, label("direction", "sent")},
                   {ServerStat::bytes_received, label("direction", "received")}});
}

void write_membership(Exposition& out, const cluster::Status& status) {
  out.metric("cluster_info", "The cluster's name, this member's and the leader's.")
      .sample(1, label("name", printable(status.name)) + "," + label("member", printable(status.member)) +
                     "," + label("leader", printable(status.roll.leader)));
  out.metric("cluster_contact", "1 for the state of this member's contact with the cluster.");
  for (size_t i = 0; i < std::size(cluster::Status::kContactNames); ++i)
    out.sample(i == static_cast<size_t>(status.contact) ? 1 : 0,
               label("state", cluster::Status::kContactNames[i]));
  out.metric("cluster_serving", "0 while the state of its contact keeps this member from serving.")
      .sample(status.is_serving ? 1 : 0);
  out.metric("cluster_leading", "1 on the leader.").sample(status.is_leader ? 1 : 0);
  out.metric("cluster_has_leader", "0 while this member knows of no leader.")
      .sample(status.roll.leader.empty() ? 0 : 1);
  out.metric("cluster_members", "Members, as the leader counts them.").sample(status.roll.members);
  out.metric("cluster_members_differing", "Members whose file asks for another ring.")
      .sample(status.roll.members_differing);
  out.metric("cluster_pools_differing", "Pools for which this member's file asks for another ring.")
      .sample(status.differs.size());
  out.metric("cluster_lapses_total", "Times this member's lease has lapsed.").sample(status.lapses);
  out.metric("cluster_expulsions_total", "Stuck members that this one has expelled while it led.")
      .sample(status.expulsions);
}

void write_view(Exposition& out, const cluster::Status& status, Time now) {
  out.metric("cluster_view", "The number of the view that this member has applied.").sample(status.view);
  out.metric("cluster_step_running", "1 while a change is under way.").sample(status.step.empty() ? 0 : 1);
  out.metric("cluster_step_seconds", "How long the step under way has lasted.")
      .sample(step_seconds(status, now));
  out.metric("cluster_members_awaited", "Members that hold up the step under way.")
      .sample(status.roll.waiting_for.size());
  // If every member named the others, the series would grow with the square of the cluster's size.
  std::set<std::string> awaited;
  for (const std::string& name : status.roll.waiting_for) {
    if (status.is_leader && awaited.size() < cluster::Roll::kMostNamed) awaited.insert(printable(name));
  }
  out.metric("cluster_awaited_info", "On the leader, each member that holds up the step under way.");
  for (const std::string& name : awaited) out.sample(1, label("member", name));

  out.metric("cluster_server_unreachable", "1 while the cluster has it in, but this member cannot reach it.")
      .for_servers([&](Server& server, auto&) { out.sample(server.state() == "unreachable" ? 1 : 0); });
  out.metric("cluster_server_returning", "1 while the cluster is bringing it back.")
      .for_servers([&](Server& server, auto&) { out.sample(server.state() == "returning" ? 1 : 0); });
}

}  // namespace

std::string prometheus_metrics(const StatusSnapshot& status) {
  Exposition out(status);
  write_process(out, status);
  write_usage(out, status.usage);
  write_certificates(out, status.certificates);
  write_pools(out);
  write_copying(out);
  write_routes(out, status.topology);
  write_servers(out);
  if (status.cluster) {
    write_membership(out, *status.cluster);
    write_view(out, *status.cluster, status.now);
  }
  return out.take();
}

}  // namespace mcring::admin
