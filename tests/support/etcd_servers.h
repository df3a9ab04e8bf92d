#pragma once

#include <boost/json/object.hpp>
#include <memory>

#include "support/certificates.h"
#include "support/process.h"
#include "support/wire.h"

namespace mcring::testing {

struct EtcdOptions {
  size_t nodes = 1;
  // The IP address that clients connect to, if not this process's own on loopback.
  std::string host;
  // Turns TLS on. It signs the nodes' certificate, which is made out to their IP address.
  const Certificate* authority = nullptr;
  bool wants_client_certificate = false;
  // Turns authentication on. EtcdServers::kLogin may then read and write the keys with this prefix.
  std::optional<std::string> login_prefix;
  std::vector<std::string> flags;
};

// A real etcd: the program that MCRING_ETCD names, or else the one on the path. Whatever goes wrong throws.
class EtcdServers {
 public:
  static constexpr const char* kLogin = "mcring:open sesame";

  // Returns once it takes requests.
  explicit EtcdServers(EtcdOptions options = {});

  size_t size() const { return nodes_.size(); }
  const Address& address(size_t node = 0) const { return nodes_.at(node).address; }
  std::vector<Address> addresses() const;
  size_t node_at(const Address& address) const;
  // Waits until the nodes that are running have one.
  size_t leader() const;

  void kill(size_t node = 0) { nodes_.at(node).process.reset(); }
  // As SIGTERM does, so that a leader first hands over.
  void stop(size_t node = 0);
  void freeze(size_t node = 0);
  void thaw(size_t node = 0);
  // Starts the node with the data that it had. It returns at once, since the node may need others to be of
  // use.
  void start(size_t node = 0);
  void wait_until_ready() const;
  // Kills all the nodes, and starts them with no data and with authentication off.
  void restart_empty();
  void turn_login_on();

  // These go to a node that is running, as root and without TLS. Those that change keys return the revision.
  std::optional<std::string> get(const std::string& key) const;
  std::map<std::string, std::string> get_all(const std::string& prefix) const;
  int64_t put(const std::string& key, const std::string& value) const;
  int64_t erase(const std::string& key) const;
  int64_t revision() const;
  void compact(int64_t revision) const;
  // Any other call, such as "lease/revoke".
  boost::json::object call(const std::string& path, const boost::json::object& request) const;

 private:
  struct Node {
    Address address;
    Address for_peers = free_address();
    Address for_tests = free_address();
    std::filesystem::path folder;
    std::unique_ptr<Process> process;
    bool is_frozen = false;

    bool is_running() const { return process && !is_frozen; }
  };

  boost::json::object call(const Node& node, const std::string& path,
                           const boost::json::object& request) const;

  EtcdOptions options_;
  std::optional<Certificate> certificate_;
  std::vector<Node> nodes_;
  bool has_login_ = false;
};

}  // namespace mcring::testing
