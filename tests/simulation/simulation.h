#pragma once

#include <list>

#include "control/rollout.h"
#include "crosspool/route_table.h"
#include "simulation/client.h"
#include "support/memory_folder.h"

namespace mcring::testing {

struct Scenario {
  bool faults = true;  // without them, no item may be lost either
  bool repair = true;
  bool reloads = false;
  bool replicas = false;
  bool short_windows = false;  // so that they expire, and removed servers are retired
  bool restarts = false;
  bool keeps_state = true;  // through those restarts
  bool disk_faults = false;
};

struct Report {
  std::vector<std::string> problems;
  std::map<telemetry::PoolStat, uint64_t> counts;
  size_t ejections = 0;
  size_t windows_expired = 0;
  size_t servers_retired = 0;
  size_t restarts = 0;
  size_t keys_recovered = 0;
  size_t unsaved_changes = 0;
};

// The real sessions, routes, backends, health, repair and rebalancer, on a simulated clock and network. One
// seed is one run, always the same.
class Simulation {
 public:
  Simulation(uint64_t seed, Scenario scenario);
  Simulation(const Simulation&) = delete;
  Simulation& operator=(const Simulation&) = delete;
  ~Simulation();

  Report run();

 private:
  const PoolSnapshot& snapshot() const { return *topology_[0]; }
  Thread& control() { return threads_.back(); }
  Dial dial(Thread& thread);
  void start_proxy();
  void connect_clients();
  void kill_proxy();
  void schedule_restart();
  void damage_folder();
  void hold_or_release();
  void choose_settings();
  void choose_replicas();
  void plant_old_copies();
  void schedule_fault();
  void schedule_reload();
  // A restart can make up for one edit that the folder has not taken, as the manual says.
  bool may_edit() const { return !keeper_ || !keeper_->has_unsaved_rings(); }
  void edit_ring();
  void tick();
  void install();
  void take_step();
  bool is_healed() const;

  const Scenario scenario_;
  World world_;
  const Time end_ = world_.now() + 3s;
  mcring::Process process_;
  std::deque<Thread> threads_;  // the last is the control thread
  std::deque<Machine> machines_;
  config::Pool pool_{.name = "main"};
  Topology topology_;
  bool installing_ = false;
  Report report_;
  std::vector<Operation> history_;
  RecordingClient::Habits habits_;
  uint32_t clients_made_ = 0;
  MemoryFolder folder_;
  std::unique_ptr<StateKeeper> keeper_;
  std::unique_ptr<Rollout> rollout_;
  std::deque<RouteTable> routes_;
  std::list<Client> clients_;
};

}  // namespace mcring::testing
