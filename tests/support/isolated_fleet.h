#pragma once

#include <boost/json/value.hpp>
#include <deque>
#include <mutex>
#include <thread>

#include "support/etcd_servers.h"
#include "support/linked_file.h"
#include "support/namespaces.h"
#include "support/recorded_load.h"
#include "support/running_proxy.h"
#include "support/servers.h"

namespace mcring::testing {

// Five proxies, each on a host of its own in a private network, with their servers, etcd and recording
// clients. Use it from one thread, since a child process ends with the thread that started it.
class IsolatedFleet {
 public:
  static constexpr size_t kProxies = 5;
  static constexpr size_t kServers = 5;
  static constexpr size_t kLastingServers = 2;  // The first servers never leave the ring.
  static constexpr size_t kEtcdNodes = 3;
  static constexpr std::chrono::milliseconds kLease = 2s;

  enum class Kind { lone_proxies, cluster, cluster_with_linked_pools };

  // Every pool gets `pool_keys`.
  IsolatedFleet(Kind kind, std::vector<std::string> pool_keys, uint64_t seed);

  // From one to the other, clients use keys of their own, and servers keep leaving and joining the ring.
  // With linked pools, a prefix keeps moving too.
  void begin_round();
  std::vector<Operation> end_round();
  // For the rest of the round, each proxy gets many reads of one cached key that is seldom written.
  void read_one_cached_key();

  // Its clients end with it.
  void stop(size_t proxy, int signal);
  void start(size_t proxy);
  Process& process(size_t proxy) { return hosts_.at(proxy).proxy->process(); }
  // As in Operation::proxy. It changes with each start.
  uint32_t number_of(size_t proxy) const { return hosts_.at(proxy).number; }
  // Runs `mcring VERB SERVER` on that proxy.
  Finished order(size_t proxy, const std::string& verb, const Address& server) const;

  const PrivateNetwork& network() const { return network_; }
  EtcdServers& etcd() { return etcd_.value(); }
  Memcached& server(size_t index) { return servers_.at(index); }
  // One that the latest edit has in some pool's ring.
  Memcached& server_in_ring(uint64_t choice);

  // These need every proxy to be running.
  void wait_until_well();
  size_t leader() const;
  size_t leader_changes() const { return leader_changes_; }
  // A counter of the pools or of LinkedFile::counters(), or "lapses", summed over all the processes so
  // far.
  uint64_t total(const std::string& name) const;
  std::string footprint();

 private:
  struct Host {
    Layout layout;
    Address admin;
    std::optional<RunningProxy> proxy;
    std::optional<RecordedLoad> load;
    uint32_t number = 0;
    bool takes_signals = false;
  };

  std::string file_of(size_t proxy) const;
  boost::json::value status(size_t proxy) const;
  boost::json::value cluster_status(size_t proxy) const { return status(proxy).at("cluster"); }
  std::map<std::string, uint64_t> counters(size_t proxy) const;
  std::string trouble() const;
  void start_load(Host& host);
  void finish_load(Host& host);
  void keep_editing(const std::stop_token& stop, uint64_t seed);

  PrivateNetwork network_{kProxies};
  std::mt19937_64 random_;
  std::optional<EtcdServers> etcd_;
  std::deque<Memcached> servers_;  // the first pool's, and then any others'
  std::optional<LinkedFile> linked_;
  std::deque<Host> hosts_;
  std::vector<Operation> history_;
  std::map<std::string, uint64_t> of_ended_processes_;
  std::string leader_;
  size_t leader_changes_ = 0;
  size_t rounds_ = 0;
  uint32_t starts_ = 0;

  std::atomic<int> edits_since_well_ = 0;
  std::atomic<size_t> absent_ = kServers;  // the server that is not in the ring, if any
  size_t prefix_moves_ = 0;
  std::mutex signalling_;  // guards Host::takes_signals, and the process while that is set
  std::jthread editor_;
};

}  // namespace mcring::testing
