#include "os/systemd.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/un.h>
#include <systemd/sd-daemon.h>

#include <algorithm>

namespace mcring {
namespace {

struct Inherited {
  int descriptor;
  bool taken = false;
};

// systemd's sockets stay open for the life of the process, so that a reload can drop a listener and a later
// one have it back.
std::vector<Inherited>& inherited() {
  static std::vector<Inherited> sockets = [] {
    std::vector<Inherited> found;
    for (int i = 0, count = sd_listen_fds(0); i < count; ++i) found.push_back({SD_LISTEN_FDS_START + i});
    return found;
  }();
  return sockets;
}

bool listens_on(int socket, const Endpoint& endpoint) {
  if (endpoint.family() == AF_UNIX) {
    return sd_is_socket_unix(socket, SOCK_STREAM, 1,
                             reinterpret_cast<const sockaddr_un*>(endpoint.data())->sun_path, 0) > 0;
  }
  return sd_is_socket_sockaddr(socket, SOCK_STREAM, endpoint.data(), endpoint.size(), 1) > 0;
}

}  // namespace

Descriptor take_inherited(const Endpoint& endpoint) {
  for (Inherited& socket : inherited()) {
    if (!listens_on(socket.descriptor, endpoint)) continue;
    socket.taken = true;
    fcntl(socket.descriptor, F_SETFL, O_NONBLOCK);
    return Descriptor(fcntl(socket.descriptor, F_DUPFD_CLOEXEC, 0));
  }
  return {};
}

bool has_inherited_port(uint16_t port) {
  return std::ranges::any_of(inherited(), [port](const Inherited& socket) {
    return port != 0 && sd_is_socket_inet(socket.descriptor, AF_UNSPEC, SOCK_STREAM, 1, port) > 0;
  });
}

size_t unused_inherited() {
  return static_cast<size_t>(std::ranges::count(inherited(), false, &Inherited::taken));
}

ServiceManager::ServiceManager() {
  if (uint64_t microseconds = 0; sd_watchdog_enabled(0, &microseconds) > 0)
    watchdog_ = std::chrono::microseconds(microseconds);
}

void ServiceManager::ready() { sd_notify(0, "READY=1"); }

void ServiceManager::reloading() {
  const auto now =
      std::chrono::floor<std::chrono::microseconds>(std::chrono::steady_clock::now().time_since_epoch());
  sd_notify(0, fmt::format("RELOADING=1\nMONOTONIC_USEC={}", now.count()).c_str());
}

void ServiceManager::stopping() { sd_notify(0, "STOPPING=1"); }

void ServiceManager::show_status(const std::string& status) {
  if (std::exchange(status_, status) != status) sd_notify(0, ("STATUS=" + status).c_str());
}

void ServiceManager::feed_watchdog(Time heartbeat) {
  if (!watchdog_ || heartbeat - fed_for_ < *watchdog_ / 4) return;
  fed_for_ = heartbeat;
  sd_notify(0, "WATCHDOG=1");
}

}  // namespace mcring
