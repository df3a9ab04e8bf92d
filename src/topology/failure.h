#pragma once

#include <cstdint>
#include <string_view>

namespace mcring {

// Why a call has no reply from a server.
enum class Failure : uint8_t {
  none,
  // Failures of the connection, which count against the server's health:
  unresolved,
  refused,
  timeout,
  closed,
  tls,
  login,
  bad_reply,
  // Failures of the one call:
  ejected,
  overloaded,
  no_meta,
  in_doubt,
  no_room,
  too_few_copies,
  unsupported,
  reply_lost,
  unsaved,
  no_contact,
  no_route,
  count_,
};

// The names that metrics use as labels.
constexpr std::string_view kFailureNames[] = {
    "none",        "unresolved", "refused",    "timeout",    "closed",   "tls",     "login",
    "bad_reply",   "ejected",    "overloaded", "no_meta",    "in_doubt", "no_room", "too_few_copies",
    "unsupported", "reply_lost", "unsaved",    "no_contact", "no_route"};

// Whether the server cannot run the command at all, which is never to be taken for a miss.
constexpr bool is_unsupported(Failure failure) {
  return failure == Failure::no_meta || failure == Failure::unsupported;
}

// The line that a client gets for the failure, unless it is answered as a miss.
constexpr std::string_view error_line(Failure failure) {
  constexpr std::string_view kLines[] = {
      "",
      "SERVER_ERROR server name does not resolve\r\n",
      "SERVER_ERROR connection to server refused\r\n",
      "SERVER_ERROR server timed out\r\n",
      "SERVER_ERROR connection to server closed\r\n",
      "SERVER_ERROR TLS handshake with server failed\r\n",
      "SERVER_ERROR login to server refused\r\n",
      "SERVER_ERROR bad reply from server\r\n",
      "SERVER_ERROR server unavailable\r\n",
      "SERVER_ERROR server overloaded\r\n",
      "SERVER_ERROR meta commands need memcached 1.6.13 or later\r\n",
      "SERVER_ERROR an earlier write of this key is in doubt\r\n",
      "SERVER_ERROR out of memory writing get response\r\n",
      "SERVER_ERROR too few replicas answered\r\n",
      "SERVER_ERROR the server does not support this command\r\n",
      "SERVER_ERROR the server dropped its reply\r\n",
      "SERVER_ERROR a server is out, and state_dir cannot be written\r\n",
      "SERVER_ERROR the proxy has lost contact with its cluster\r\n",
      "SERVER_ERROR the key has none of the pool's prefixes\r\n",
  };
  return kLines[static_cast<size_t>(failure)];
}

// The words of error_line(), for the log.
constexpr std::string_view describe(Failure failure) {
  const std::string_view line = error_line(failure);
  return line.substr(line.find(' ') + 1, line.size() - line.find(' ') - 3);
}

}  // namespace mcring
