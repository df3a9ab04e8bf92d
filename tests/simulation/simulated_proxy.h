#pragma once

#include <deque>
#include <list>

#include "cluster/member.h"
#include "crosspool/route_table.h"
#include "simulation/client.h"
#include "support/fake_etcd.h"
#include "support/memory_folder.h"

namespace mcring::testing {

// What the proxies of one simulation share.
struct Surroundings {
  explicit Surroundings(uint64_t seed) : world(seed) {}

  World world;
  FakeEtcd etcd{world};
  std::deque<Machine> machines;
  RecordingClient::Habits habits;
  Time end;  // of the clients' work
  uint32_t clients_made = 0;
  uint32_t proxies_started = 0;
  std::vector<Operation> history;
  std::map<telemetry::PoolStat, uint64_t> counts;
  uint64_t lapses = 0;
  uint64_t expulsions = 0;
};

// One host of a fleet, on which a proxy starts, stops and is killed. Each worker has one client.
class SimulatedProxy {
 public:
  SimulatedProxy(Surroundings& around, size_t workers, config::Config first_file, bool keeps_state);
  SimulatedProxy(const SimulatedProxy&) = delete;
  SimulatedProxy& operator=(const SimulatedProxy&) = delete;
  ~SimulatedProxy() { kill(); }

  void start();
  // As SIGTERM does with `drain_timeout: 0s`. `then` runs when the process has ended.
  void stop(const std::function<void()>& then);
  void kill();
  void pause(Duration duration);
  void pause_a_worker(Duration duration) { threads_[0].pause(duration); }
  // Takes effect at once if the proxy is running.
  void reload(std::vector<config::Pool> pools);
  // As `mcring eject` and `mcring restore` do.
  void send(const cluster::Note& note);
  // Of every pool.
  void rebalance();

  bool is_running() const { return rollout_ != nullptr && !is_stopping_; }
  bool are_clients_finished() const {
    return has_clients_ && std::ranges::all_of(clients_, &Client::is_finished);
  }
  const PoolSnapshot& snapshot() const { return *topology_[0]; }
  const Topology& topology() const { return topology_; }
  cluster::Status status() {
    control().context();
    return member_->status();
  }
  FakeEtcd::Link& link() { return link_; }
  const mcring::Process& process() const { return process_; }

 private:
  Thread& control() { return threads_.back(); }
  Dial dial(Thread& thread);
  void roll_out();
  void take_step();
  void tick();
  void connect_clients();

  Surroundings& around_;
  config::Config file_;
  const bool keeps_state_;
  mcring::Process process_;
  std::deque<Thread> threads_;  // the last is the control thread
  FakeEtcd::Link link_;
  MemoryFolder folder_;
  std::string saved_view_;
  uint32_t number_ = 0;  // of the running process
  bool is_rolling_out_ = false;
  bool wants_rollout_ = false;
  bool is_stopping_ = false;
  bool has_clients_ = false;

  std::unique_ptr<StateKeeper> keeper_;
  std::unique_ptr<Rollout> rollout_;
  std::unique_ptr<cluster::Member> member_;
  Topology topology_;
  std::deque<RouteTable> routes_;
  std::list<Client> clients_;
};

}  // namespace mcring::testing
