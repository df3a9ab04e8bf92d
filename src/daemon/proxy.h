#pragma once

#include <boost/asio/signal_set.hpp>

#include "config/load.h"
#include "control/rollout.h"
#include "daemon/discovery.h"
#include "daemon/listeners.h"
#include "os/systemd.h"
#include "telemetry/log.h"

namespace mcring {

// The running proxy: its workers, and the control thread, which handles signals, reloads, DNS and the
// servers' monitors.
class Proxy : boost::noncopyable {
 public:
  enum class Rebalance { start, dry_run, stop };
  struct Outcome {
    bool succeeded;
    std::vector<std::string> lines;  // as logged
  };

  // Holds back the signals that a Proxy handles until one runs. Call it before starting any thread.
  static void block_signals();

  explicit Proxy(const config::Config& config);
  ~Proxy();

  // Starts to serve `config`. False if a listener or a file that it names is unusable, which it reports.
  bool start(const config::Config& config, config::Report& report);
  // Makes this thread the control thread, until a signal has drained the proxy.
  void run();
  // Control thread only. Reloads take turns, and the control thread goes on while one waits for DNS.
  void reload(std::function<void(const Outcome&)> on_done);
  Outcome rebalance(const std::string& pool, Rebalance what);

  // The next five are for any thread.
  EventLoop& control_loop() { return control_; }
  Process& process() { return process_; }
  Topology topology() const { return rollout_.topology(); }
  // When the slowest worker's event loop last ran its periodic job.
  Time heartbeat() const;
  bool is_draining() const { return draining_; }

 private:
  // Serves `config` from now on, or else reports why not and changes nothing.
  Task<bool> apply(config::Config config, config::Report& report);
  Task<> take_turn_to_reload(std::function<void(const Outcome&)> on_done);
  Outcome conclude_reload(bool succeeded, const config::Config& before, const config::Loaded& loaded);
  Sockets bind(const config::Config& config, config::Report& report);
  void install(config::Config config, Sockets sockets);
  size_t connection_limit() const;
  void wait_for_signal();
  void on_discovery(const std::string& pool, bool succeeded);
  void drain();
  void tick();
  std::string status() const;

  const size_t file_limit_;
  const config::Config started_with_;
  Process process_;
  DnsCache dns_;
  EventLoop control_;
  std::vector<std::unique_ptr<Worker>> workers_;
  Listeners listeners_{workers_};  // It runs on the first worker's thread.
  Rollout rollout_;
  Discovery discovery_;
  ServiceManager systemd_;
  asio::signal_set signals_;

  config::Config config_;  // with the servers that discovery found
  Sockets sockets_;
  // Lines about handovers, to be logged after the change that caused them.
  std::vector<std::pair<log::Level, std::string>> news_;
  std::atomic<bool> draining_ = false;
  std::optional<Time> drain_deadline_;
  Job tick_ = Job::calling<&Proxy::tick>(this);
  Ticket::Queue reloads_;
  bool has_reload_waiting_ = false;  // A reload is waiting for its turn, and so has yet to read the file.
};

}  // namespace mcring
