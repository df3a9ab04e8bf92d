#pragma once

#include "cluster/etcd.h"
#include "config/config.h"
#include "net/event_loop.h"
#include "os/dns_cache.h"

namespace mcring::etcd {

// A real etcd, reached through its JSON gateway. No task or watch of it may run once it has been destroyed.
class Gateway : public cluster::Etcd {
 public:
  // Later requests use these certificates and this password, while open watches go on. A keyring that would
  // turn TLS on or off is ignored.
  virtual void use_keyring(std::shared_ptr<const security::Keyring> keyring) = 0;
  // Where the next request will go.
  virtual placement::Address endpoint() const = 0;
};

// `settings` has at least one address, and its keyring is loaded. Host names resolve only while somebody
// refreshes `dns`. Nothing connects until the first request.
std::unique_ptr<Gateway> make_gateway(EventLoop& loop, DnsCache& dns, const config::Cluster& settings);

}  // namespace mcring::etcd
