#include "support/relay.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>

#include <array>

namespace mcring::testing {

Relay::Relay(Address server) : server_(std::move(server)) {
  const int on = 1;
  setsockopt(listener_.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
  fcntl(listener_.get(), F_SETFL, O_NONBLOCK);
  thread_ = std::thread([this] { run(); });
}

Relay::~Relay() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  thread_.join();
}

void Relay::hold() {
  const std::lock_guard lock(mutex_);
  for (Connection& connection : connections_) connection.held = true;
}

void Relay::black_hole() {
  const std::lock_guard lock(mutex_);
  black_hole_ = true;
}

void Relay::release() {
  const std::lock_guard lock(mutex_);
  black_hole_ = false;
  for (Connection& connection : connections_) connection.held = false;
}

void Relay::cut() {
  const std::lock_guard lock(mutex_);
  const linger abort{1, 0};
  for (Connection& connection : connections_) {
    setsockopt(connection.proxy.get(), SOL_SOCKET, SO_LINGER, &abort, sizeof(abort));
    connection = {.up = {.end_passed_on = true}, .down = {.end_passed_on = true}};
  }
}

size_t Relay::held() const {
  const std::lock_guard lock(mutex_);
  size_t bytes = 0;
  for (const Connection& connection : connections_) bytes += connection.up.bytes.size();
  return bytes;
}

void Relay::move(const Descriptor& from, const Descriptor& to, Direction& direction, bool held) {
  if (direction.end_passed_on) return;
  std::array<char, 65536> bytes;
  if (!direction.ended) {
    const ssize_t got = recv(from.get(), bytes.data(), bytes.size(), MSG_DONTWAIT);
    if (got > 0) direction.bytes.append(bytes.data(), static_cast<size_t>(got));
    direction.ended = got == 0 || (got < 0 && errno != EAGAIN);
  }
  if (held) return;
  if (!direction.bytes.empty()) {
    const ssize_t sent =
        send(to.get(), direction.bytes.data(), direction.bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent >= 0 || errno != EAGAIN)
      direction.bytes.erase(0, static_cast<size_t>(sent));  // all, on an error
  }
  direction.end_passed_on = direction.ended && direction.bytes.empty();
  if (direction.end_passed_on) shutdown(to.get(), SHUT_WR);
}

void Relay::run() {
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    std::vector<pollfd> watched{{listener_.get(), POLLIN, 0}};
    for (const Connection& connection : connections_) {
      if (!connection.up.ended) watched.push_back({connection.proxy.get(), POLLIN, 0});
      if (!connection.down.ended) watched.push_back({connection.server.get(), POLLIN, 0});
    }
    lock.unlock();
    poll(watched.data(), watched.size(), 2);
    lock.lock();

    if (Descriptor proxy(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)); proxy.is_open()) {
      if (Descriptor server = try_connect(server_); server.is_open()) {
        connections_.push_back({std::move(proxy), std::move(server), false});
      }
    }
    for (Connection& connection : connections_) {
      move(connection.proxy, connection.server, connection.up, connection.held || black_hole_);
      move(connection.server, connection.proxy, connection.down, connection.held || black_hole_);
    }
    connections_.remove_if([](const Connection& c) { return c.up.end_passed_on && c.down.end_passed_on; });
  }
}

}  // namespace mcring::testing
