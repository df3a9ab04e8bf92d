#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "os/descriptor.h"
#include "placement/spec.h"

namespace mcring::testing {

using placement::Address;

// A free port on a loopback address that only this process uses, so that tests can run side by side.
Address free_address();
Address free_ipv6_address();
Address free_socket_path();

Descriptor listen_on(const Address& address);
// Not open if the connection is refused.
Descriptor try_connect(const Address& address);

// One end of a connection, for playing a client or a server. Whatever goes wrong or takes too long throws.
class Wire {
 public:
  explicit Wire(Descriptor socket);
  explicit Wire(const Address& address) : Wire(try_connect(address)) {}

  Wire& sends(std::string_view bytes);
  // Sends as much as the socket takes without waiting.
  size_t offers(std::string_view bytes);
  Wire& expects(std::string_view bytes);
  void half_closes();
  void resets();

  std::string read(size_t bytes);
  // With its ending.
  std::string line();
  std::string read_through(std::string_view end);
  // Whatever arrives next; empty once the peer has closed.
  std::string read_some();
  std::string read_to_end();
  int descriptor() const { return socket_.get(); }

  // As a memcached client.

  // A command's one-line reply, without its ending.
  std::string ask(const std::string& command);
  std::string set(const std::string& key, const std::string& value, int64_t ttl = 0);
  std::optional<std::string> get(const std::string& key);
  std::map<std::string, std::string> stats(const std::string& section = "");
  // Shows that no stray reply is on its way.
  void and_nothing_more() { sends("mn\r\n").expects("MN\r\n"); }

 private:
  bool fill();

  Descriptor socket_;
  std::string unread_;
  size_t taken_ = 0;
};

std::string set_command(const std::string& key, const std::string& value, int64_t ttl = 0);
std::string value_reply(const std::string& key, const std::string& value);
std::string repeated(std::string_view text, size_t times);

}  // namespace mcring::testing
