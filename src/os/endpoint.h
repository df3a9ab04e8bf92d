#pragma once

#include <sys/socket.h>

#include <string>
#include <vector>

#include "placement/spec.h"

namespace mcring {

// An address as the kernel takes it.
class Endpoint {
 public:
  Endpoint(const void* address, socklen_t size);

  const sockaddr* data() const { return reinterpret_cast<const sockaddr*>(&storage_); }
  socklen_t size() const { return size_; }
  int family() const { return storage_.ss_family; }
  std::string text() const;
  bool operator==(const Endpoint& other) const;

 private:
  sockaddr_storage storage_{};
  socklen_t size_;
};

struct Resolved {
  std::vector<Endpoint> endpoints;
  std::string error;  // why there are none
};

// Blocks for as long as the system's resolver does.
Resolved resolve(const placement::Address& address);
// Never blocks, and finds nothing for a host name.
Resolved resolve_literal(const placement::Address& address);

}  // namespace mcring
