#pragma once

#include <optional>

#include "config/report.h"
#include "security/expiry.h"
#include "security/tls.h"
#include "security/users.h"

namespace mcring::security {

// The certificates and passwords of a pool, or of the cluster, whose servers are etcd's. Immutable, so
// threads share it.
struct Keyring {
  TlsContext listener_tls;  // null where TLS is off
  TlsContext server_tls;
  std::string server_name;  // that certificates must have; empty for each server's own host
  Users users;
  std::string server_login;  // as memcached takes it: "user password"
  std::optional<Credentials> etcd_login;
  std::vector<Expiry> expiries;
  Digest digest{};  // of all the files, to tell whether a reload changed any

  // Null if the connection to this server is plain. A Unix socket always is.
  TlsSession connect(int socket, const placement::Address& server) const {
    return uses_tls_to(server)
               ? connect_tls(*server_tls, socket, server_name.empty() ? server.host : server_name)
               : nullptr;
  }
  bool uses_tls_to(const placement::Address& server) const { return server_tls && !server.is_unix(); }
};

enum class Purpose {
  serve,
  check,          // systemd's credentials are not there to be read, so they are passed over
  reach_servers,  // Reads only the files that connections to memcached need.
};

// Reads the files that each pool and the cluster name into their `keyring`, and reports what is wrong with
// them.
void load_keyrings(config::Config& config, Purpose purpose, config::Report& report);

// Those of all the keyrings that have been loaded.
std::vector<Expiry> expiries_of(const config::Config& config);

// The pool's keyring, or an empty one if none has been loaded.
std::shared_ptr<const Keyring> keyring_of(const config::Pool& pool);

}  // namespace mcring::security
