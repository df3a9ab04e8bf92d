#pragma once

#include <boost/asio/signal_set.hpp>

#include "config/report.h"
#include "net/discovery.h"
#include "net/front_door.h"
#include "net/systemd.h"
#include "net/ward.h"
#include "routing/moving/steward.h"
#include "telemetry/log.h"

namespace mcring::net {

// The running proxy: its workers, and the control thread, which handles signals, reloads, names and medics.
class Proxy {
 public:
  enum class Rebalance { start, dry_run, stop };
  struct Outcome {
    bool succeeded;
    std::vector<std::string> lines;  // as logged
  };

  // Holds back the signals that a Proxy handles until one runs. Call it before starting any thread.
  static void block_signals();

  explicit Proxy(const config::Config& config);
  Proxy(const Proxy&) = delete;
  Proxy& operator=(const Proxy&) = delete;
  ~Proxy();

  // Serves `config` from now on. If a listener or a file that it names is unusable, reports that and changes
  // nothing.
  bool apply(config::Config config, config::Report& report);
  // Makes this thread the control thread, until a signal has drained the proxy.
  void run();
  // Control thread only.
  Outcome reload();
  Outcome rebalance(const std::string& pool, Rebalance what);

  // For any thread.
  EventLoop& control_loop() { return control_; }
  routing::Process& process() { return process_; }
  routing::Fleet fleet() const;
  // When the slowest worker's loop last came round.
  routing::Time heartbeat() const;
  bool is_draining() const { return draining_; }

 private:
  Sockets bind(const config::Config& config, config::Report& report) const;
  void install(config::Config config, Sockets sockets);
  size_t connection_limit() const;
  void wait_for_signal();
  void on_discovery(const std::string& pool, bool succeeded);
  void drain();
  void tick();
  std::string status() const;

  const size_t file_limit_;
  const config::Config started_with_;
  routing::Process process_;
  Directory directory_;
  EventLoop control_;
  std::vector<std::unique_ptr<Worker>> workers_;
  FrontDoor front_door_{workers_};  // the first worker's
  Ward ward_;
  routing::Steward steward_;
  const routing::Planner planner_;
  Discovery discovery_;
  ServiceManager systemd_;
  asio::signal_set signals_;

  config::Config config_;  // with the servers that discovery found
  Sockets sockets_;
  std::vector<std::pair<log::Level, std::string>>
      news_;                        // of handovers, to be logged after the change that caused them
  mutable std::mutex fleet_mutex_;  // for other threads than the one that writes it
  routing::Fleet fleet_;
  std::atomic<bool> draining_ = false;
  std::optional<routing::Time> drain_deadline_;
  routing::Job tick_ = routing::Job::calling<&Proxy::tick>(this);
  routing::Job reload_ = routing::Job::calling<&Proxy::reload>(this);
};

}  // namespace mcring::net
