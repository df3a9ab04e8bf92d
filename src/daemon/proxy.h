#pragma once

#include <boost/asio/signal_set.hpp>

#include "config/load.h"
#include "control/idle_probes.h"
#include "control/planned_outage.h"
#include "control/rollout.h"
#include "daemon/cluster_link.h"
#include "daemon/discovery.h"
#include "daemon/file_watch.h"
#include "daemon/listeners.h"
#include "daemon/vitals.h"
#include "os/systemd.h"
#include "telemetry/log.h"

namespace mcring {

// The running proxy: its workers, and the control thread, which handles signals, reloads, DNS and the
// servers' monitors.
class Proxy : boost::noncopyable {
 public:
  enum class Rebalance { start, dry_run, stop };
  enum class Outage { eject, restore };
  using OnDone = std::function<void(const Verdict&)>;
  // What the command line says, which goes before the file.
  struct Overrides {
    std::string state_dir;
    bool watch_config = false;
  };

  // Holds back the signals that a Proxy handles until one runs. Call it before starting any thread.
  static void block_signals();

  // This and start() throw a journal::FolderError if state_dir cannot be used.
  Proxy(const config::Config& config, Overrides overrides);
  ~Proxy();

  // Starts to serve `config`. False if a listener or a file that it names is unusable, which it reports.
  bool start(const config::Config& config, config::Report& report);
  // Makes this thread the control thread, until a signal has drained the proxy.
  void run();
  // Control thread only. Reloads take turns, and the control thread goes on while one waits for DNS.
  void reload(OnDone on_done);
  Verdict rebalance(const std::string& pool, Rebalance what);
  // `pool` may be empty, for every pool that has the server.
  void plan_outage(const std::string& pool, const std::string& server, Outage what, OnDone on_done);

  // The next eight are for any thread.
  EventLoop& control_loop() { return control_; }
  Process& process() { return process_; }
  Topology topology() const { return rollout_.topology(); }
  // When the slowest worker's event loop last ran its periodic job.
  Time heartbeat() const;
  std::optional<cluster::Status> cluster_status() const { return cluster_status_.get(); }
  Vitals vitals() const { return vitals_.get(); }
  std::vector<security::Expiry> certificates() const { return certificates_.get(); }
  bool is_draining() const { return draining_; }

 private:
  // Serves `config` from now on, or else reports why not and changes nothing.
  Task<bool> apply(config::Config config, config::Report& report);
  Task<> take_turn_to_reload(OnDone on_done);
  Verdict conclude_reload(bool succeeded, const config::Config& before, const config::Loaded& loaded);
  Task<> carry_out_outage(Servers servers, Outage what, OnDone on_done);
  void watch_file();
  Sockets bind(const config::Config& config, config::Report& report);
  // Without sockets, as while joining a cluster or stopping, it only changes the workers' routes.
  void install(config::Config config, Sockets sockets);
  bool keep_cluster(config::Config& config, config::Report& report) const;
  Task<> join_cluster(config::Config config);
  Task<> leave_cluster();
  size_t reserved_files() const;
  size_t connection_limit() const;
  void wait_for_signal();
  void on_discovery(const std::string& pool, bool succeeded);
  void drain();
  void tick();
  std::string status() const;

  const size_t file_limit_;
  const config::Config started_with_;
  const Overrides overrides_;
  const std::unique_ptr<journal::Folder> state_folder_;  // null without state_dir, as is keeper_
  Process process_;
  DnsCache dns_;
  EventLoop control_;
  const std::unique_ptr<StateKeeper> keeper_;
  std::vector<std::unique_ptr<Worker>> workers_;
  Listeners listeners_{workers_};  // It runs on the first worker's thread.
  Rollout rollout_;
  IdleProbes idle_probes_;
  std::optional<ClusterLink> cluster_;
  Discovery discovery_;
  FileWatch file_watch_;
  ServiceManager systemd_;
  asio::signal_set signals_;

  config::Config config_;  // with the servers that discovery found
  Sockets sockets_;
  // Lines about handovers, to be logged after the change that caused them.
  std::vector<std::pair<log::Level, std::string>> news_;
  Synchronized<std::optional<cluster::Status>> cluster_status_;
  TrafficWindow traffic_;
  Synchronized<Vitals> vitals_;
  Synchronized<std::vector<security::Expiry>> certificates_;
  security::ExpiryWatch expiry_watch_;
  std::atomic<bool> draining_ = false;
  std::optional<Time> drain_deadline_;
  bool is_leaving_ = false;
  Job tick_ = Job::calling<&Proxy::tick>(this);
  Ticket::Queue reloads_;
  bool has_reload_waiting_ = false;  // A reload is waiting for its turn, and so has yet to read the file.
};

}  // namespace mcring
