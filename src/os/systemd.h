#pragma once

#include <optional>
#include <string>

#include "os/descriptor.h"
#include "os/endpoint.h"
#include "runtime/scheduler.h"

// What the proxy and systemd tell each other. Without systemd, all of it does nothing. Main thread only.
namespace mcring {

// A non-blocking copy of the listening socket that systemd passed for this address, if it passed one.
Descriptor take_inherited(const Endpoint& endpoint);
bool has_inherited_port(uint16_t port);
// How many of systemd's sockets no listener has taken.
size_t unused_inherited();

class ServiceManager {
 public:
  ServiceManager();

  static void ready();
  static void reloading();
  static void stopping();
  // Sets the line that `systemctl status` shows. It is sent only when it changes.
  void show_status(const std::string& status);
  // `heartbeat` is the slowest thread's. The watchdog is fed only when that has moved on.
  void feed_watchdog(Time heartbeat);

 private:
  std::optional<Duration> watchdog_;
  Time fed_for_;
  std::string status_;
};

}  // namespace mcring
