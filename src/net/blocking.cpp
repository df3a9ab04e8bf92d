#include "net/blocking.h"

#include <system_error>

#include "net/endpoint.h"

namespace mcring::net {

std::string last_error() {
  return errno == EAGAIN || errno == EINPROGRESS ? "timed out" : std::generic_category().message(errno);
}

Descriptor connect_to(const placement::Address& address, std::chrono::milliseconds timeout,
                      std::string& error) {
  const Resolved resolved = resolve(address);
  error = resolved.error;
  for (const Endpoint& endpoint : resolved.endpoints) {
    Descriptor peer(socket(endpoint.family(), SOCK_STREAM | SOCK_CLOEXEC, 0));
    const timeval limit{timeout.count() / 1000, timeout.count() % 1000 * 1000};
    for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO})
      setsockopt(peer.get(), SOL_SOCKET, option, &limit, sizeof(limit));
    const bool connected = connect(peer.get(), endpoint.data(), endpoint.size()) == 0;
    error = connected ? "" : last_error();
    if (connected) return peer;
  }
  return {};
}

}  // namespace mcring::net
