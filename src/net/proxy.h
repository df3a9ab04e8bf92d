#pragma once

#include <boost/asio/signal_set.hpp>

#include "config/report.h"
#include "net/front_door.h"
#include "net/ward.h"

namespace mcring::net {

// The running proxy: its workers, and the control thread, which handles signals, reloads, names and medics.
class Proxy {
 public:
  // Holds back the signals that a Proxy handles until one runs. Call it before starting any thread.
  static void block_signals();

  explicit Proxy(const config::Config& config);
  Proxy(const Proxy&) = delete;
  Proxy& operator=(const Proxy&) = delete;
  ~Proxy();

  // Serves `config` from now on. If a listener cannot be bound, reports that and changes nothing.
  bool apply(const config::Config& config, config::Report& report);
  // Makes this thread the control thread, until a signal has drained the proxy.
  void run();

  // For the control thread.
  EventLoop& control_loop() { return control_; }
  const routing::Fleet& fleet() const { return fleet_; }

 private:
  Sockets bind(const config::Config& config, config::Report& report) const;
  size_t connection_limit() const;
  void wait_for_signal();
  void reload();
  void drain();
  void tick();

  const size_t file_limit_;
  const uint32_t threads_setting_;
  routing::Process process_;
  Directory directory_;
  EventLoop control_;
  std::vector<std::unique_ptr<Worker>> workers_;
  FrontDoor front_door_{workers_};  // the first worker's
  Ward ward_;
  asio::signal_set signals_;

  config::Config config_;
  Sockets sockets_;
  routing::Fleet fleet_;
  std::optional<routing::Time> drain_deadline_;
  routing::Job tick_ = routing::Job::calling<&Proxy::tick>(this);
  routing::Job reload_ = routing::Job::calling<&Proxy::reload>(this);
};

}  // namespace mcring::net
