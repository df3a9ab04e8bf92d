#pragma once

#include <string>
#include <vector>

#include "os/descriptor.h"

namespace mcring::testing {

// Whether this process has the privilege to make network namespaces.
bool may_make_namespaces();
// Runs the present test in a child that has that privilege through a user namespace. Throws if that fails.
void rerun_in_user_namespace();

// Puts the calling thread in a network namespace until this goes. Threads and processes that it starts
// meanwhile stay there.
class NamespaceVisit {
 public:
  // A new namespace, with nothing in it.
  NamespaceVisit();
  explicit NamespaceVisit(const Descriptor& space);
  NamespaceVisit(const NamespaceVisit&) = delete;
  NamespaceVisit& operator=(const NamespaceVisit&) = delete;
  ~NamespaceVisit();

 private:
  Descriptor home_;
};

// A bridge in a new namespace, where the calling thread stays until this goes, and hosts on that bridge, each
// in a namespace of its own. None has a name or a link to the machine's network, so the kernel removes them
// all with their last process. Whatever goes wrong throws.
class PrivateNetwork {
 public:
  explicit PrivateNetwork(size_t hosts);

  // Gives the bridge one more IP address, for a service that can be cut off by itself.
  std::string add_service();
  static std::string ip_of(size_t host);
  NamespaceVisit visit(size_t host) const { return NamespaceVisit(hosts_.at(host)); }

  // Packets vanish in both directions, and neither end is told.
  void cut(size_t host, const std::string& service) const;
  void heal(size_t host, const std::string& service) const;

 private:
  NamespaceVisit hub_;
  std::vector<Descriptor> hosts_;
  size_t services_ = 0;
};

}  // namespace mcring::testing
