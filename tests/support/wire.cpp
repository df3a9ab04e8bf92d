#include "support/wire.h"

#include <fmt/format.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include <array>
#include <atomic>
#include <stdexcept>

#include "os/endpoint.h"
#include "support/process.h"

namespace mcring::testing {
namespace {

Endpoint endpoint_of(const Address& address) { return resolve_literal(address).endpoints.at(0); }

Address first_free(const std::string& host, std::atomic<uint16_t>& next_port) {
  for (int tries = 0; tries < 1000; ++tries) {
    if (Address address{host, next_port++}; listen_on(address).is_open()) return address;
  }
  throw std::runtime_error("no free port on " + host);
}

std::string excerpt(std::string_view bytes) { return fmt::format("{:?}", bytes.substr(0, 300)); }

}  // namespace

// The ports are below those that the kernel hands to outgoing connections.
Address free_address() {
  static std::atomic<uint16_t> next_port = 20000;
  const pid_t pid = getpid();
  return first_free(fmt::format("127.{}.{}.{}", 64 + (pid >> 16), pid >> 8 & 255, pid & 255), next_port);
}

Address free_ipv6_address() {
  static std::atomic<uint16_t> next_port = static_cast<uint16_t>(21000 + getpid() % 1000 * 10);
  return first_free("::1", next_port);
}

Address free_socket_path() { return {scratch_path("sock"), 0}; }

Descriptor listen_on(const Address& address) {
  const Endpoint endpoint = endpoint_of(address);
  Descriptor listener(socket(endpoint.family(), SOCK_STREAM | SOCK_CLOEXEC, 0));
  const int on = 1;
  setsockopt(listener.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
  if (bind(listener.get(), endpoint.data(), endpoint.size()) != 0 || listen(listener.get(), 128) != 0)
    return Descriptor();
  return listener;
}

Descriptor try_connect(const Address& address) {
  const Endpoint endpoint = endpoint_of(address);
  Descriptor peer(socket(endpoint.family(), SOCK_STREAM | SOCK_CLOEXEC, 0));
  const int on = 1;
  setsockopt(peer.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
  return connect(peer.get(), endpoint.data(), endpoint.size()) == 0 ? std::move(peer) : Descriptor();
}

Wire::Wire(Descriptor socket) : socket_(std::move(socket)) {
  if (!socket_.is_open()) throw std::runtime_error("cannot connect");
  const timeval limit{kPatience.count(), 0};
  for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO})
    setsockopt(descriptor(), SOL_SOCKET, option, &limit, sizeof(limit));
}

Wire& Wire::sends(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t sent = send(descriptor(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent < 0 && errno != EINTR) throw std::runtime_error("cannot send " + excerpt(bytes));
    bytes.remove_prefix(static_cast<size_t>(std::max<ssize_t>(sent, 0)));
  }
  return *this;
}

// NOLINTNEXTLINE(readability-make-member-function-const): it changes the connection
size_t Wire::offers(std::string_view bytes) {
  return static_cast<size_t>(
      std::max<ssize_t>(0, send(descriptor(), bytes.data(), bytes.size(), MSG_NOSIGNAL | MSG_DONTWAIT)));
}

Wire& Wire::expects(std::string_view bytes) {
  while (!bytes.empty()) {
    if (taken_ == unread_.size() && !fill()) throw std::runtime_error("closed instead of " + excerpt(bytes));
    const std::string_view got = std::string_view(unread_).substr(taken_);
    const size_t common = std::min(got.size(), bytes.size());
    if (got.substr(0, common) != bytes.substr(0, common)) {
      throw std::runtime_error(fmt::format("expected {} but got {}", excerpt(bytes), excerpt(got)));
    }
    taken_ += common;
    bytes.remove_prefix(common);
  }
  return *this;
}

// NOLINTNEXTLINE(readability-make-member-function-const): it changes the connection
void Wire::half_closes() { shutdown(descriptor(), SHUT_WR); }

void Wire::resets() {
  const linger abort{1, 0};
  setsockopt(descriptor(), SOL_SOCKET, SO_LINGER, &abort, sizeof(abort));
  socket_ = Descriptor();
}

bool Wire::fill() {
  unread_.erase(0, std::exchange(taken_, 0));
  std::array<char, 65536> bytes;
  ssize_t got = 0;
  do {
    got = recv(descriptor(), bytes.data(), bytes.size(), 0);
  } while (got < 0 && errno == EINTR);
  if (got < 0 && errno == EAGAIN) throw std::runtime_error("timed out after " + excerpt(unread_));
  if (got > 0) unread_.append(bytes.data(), static_cast<size_t>(got));
  return got > 0;
}

std::string Wire::read(size_t bytes) {
  while (unread_.size() - taken_ < bytes) {
    if (!fill()) throw std::runtime_error("closed after " + excerpt(unread_));
  }
  taken_ += bytes;
  return unread_.substr(taken_ - bytes, bytes);
}

std::string Wire::read_through(std::string_view end) {
  // A long reply is searched once, not again for each piece that arrives.
  for (size_t searched = 0; unread_.find(end, taken_ + searched) == std::string::npos;) {
    searched = std::max(unread_.size() - taken_, end.size()) - end.size();
    if (!fill()) throw std::runtime_error("closed after " + excerpt(unread_));
  }
  return read(unread_.find(end, taken_) + end.size() - taken_);
}

std::string Wire::line() { return read_through("\r\n"); }

std::string Wire::read_some() {
  if (taken_ == unread_.size()) fill();
  return read(unread_.size() - taken_);
}

std::string Wire::read_to_end() {
  while (fill()) {
  }
  return read(unread_.size() - taken_);
}

std::string Wire::ask(const std::string& command) {
  const std::string reply = sends(command + "\r\n").line();
  return reply.substr(0, reply.size() - 2);
}

std::string Wire::set(const std::string& key, const std::string& value, int64_t ttl) {
  return ask(fmt::format("set {} 0 {} {}\r\n{}", key, ttl, value.size(), value));
}

std::optional<std::string> Wire::get(const std::string& key) {
  const std::string header = ask("get " + key);
  if (header == "END") return std::nullopt;
  if (!header.starts_with("VALUE " + key + " "))
    throw std::runtime_error("get " + key + " gave " + excerpt(header));
  std::string value = read(std::stoul(header.substr(header.rfind(' '))));
  expects("\r\nEND\r\n");
  return value;
}

std::map<std::string, std::string> Wire::stats(const std::string& section) {
  std::map<std::string, std::string> values;
  sends("stats " + section + "\r\n");
  for (std::string text = line(); text != "END\r\n"; text = line()) {
    if (!text.starts_with("STAT ")) throw std::runtime_error("stats gave " + excerpt(text));
    const size_t space = text.find(' ', 5);
    values[text.substr(5, space - 5)] = text.substr(space + 1, text.size() - space - 3);
  }
  return values;
}

std::string set_command(const std::string& key, const std::string& value, int64_t ttl) {
  return fmt::format("set {} 0 {} {}\r\n{}\r\n", key, ttl, value.size(), value);
}

std::string value_reply(const std::string& key, const std::string& value) {
  return fmt::format("VALUE {} 0 {}\r\n{}\r\n", key, value.size(), value);
}

std::string repeated(std::string_view text, size_t times) {
  std::string all;
  for (size_t i = 0; i < times; ++i) all += text;
  return all;
}

}  // namespace mcring::testing
