#include "os/endpoint.h"

#include <netdb.h>
#include <sys/un.h>

#include <algorithm>
#include <array>
#include <cstring>

namespace mcring {
namespace {

Resolved look_up(const placement::Address& address, int flags) {
  if (address.is_unix()) {
    sockaddr_un path{.sun_family = AF_UNIX};
    address.host.copy(path.sun_path, sizeof(path.sun_path) - 1);
    return {{Endpoint(&path, sizeof(path))}};
  }
  const addrinfo hints{.ai_flags = flags | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* list = nullptr;
  if (const int error =
          getaddrinfo(address.host.c_str(), std::to_string(address.port).c_str(), &hints, &list)) {
    return {{}, gai_strerror(error)};
  }
  Resolved resolved;
  for (const addrinfo* entry = list; entry != nullptr; entry = entry->ai_next) {
    const Endpoint endpoint(entry->ai_addr, entry->ai_addrlen);
    if (std::ranges::count(resolved.endpoints, endpoint) == 0) resolved.endpoints.push_back(endpoint);
  }
  freeaddrinfo(list);
  return resolved;
}

}  // namespace

Endpoint::Endpoint(const void* address, socklen_t size) : size_(size) {
  std::memcpy(&storage_, address, size);
}

std::string Endpoint::text() const {
  std::array<char, NI_MAXHOST> host{};
  getnameinfo(data(), size_, host.data(), host.size(), nullptr, 0, NI_NUMERICHOST);
  return host.data();
}

bool Endpoint::operator==(const Endpoint& other) const {
  return size_ == other.size_ && std::memcmp(data(), other.data(), size_) == 0;
}

Resolved resolve(const placement::Address& address) { return look_up(address, 0); }
Resolved resolve_literal(const placement::Address& address) { return look_up(address, AI_NUMERICHOST); }

}  // namespace mcring
