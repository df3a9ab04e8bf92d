#pragma once

#include "simulation/pool_shape.h"
#include "simulation/simulated_proxy.h"

namespace mcring::testing {

// A part of the protocol that a run leaves out, to show that the checker would notice.
enum class Shortcut {
  none,
  watching,
  moving,
  closing,
  gain_fences,
  pause,
  stand_in_fences,
  returning,
  repair,
  returned,
  left_deletes,
  lost_ledger,
  waiting,
  watching_routes,
  everything,  // There is no cluster.
};

struct FleetScenario {
  bool server_faults = false;
  bool member_faults = false;  // crashes, stops, pauses, and links to etcd that fail
  bool etcd_faults = false;    // all of it stops, or loses its keys
  bool edits = false;
  bool replicas = false;
  bool short_windows = false;
  bool lead_time = false;  // in place of a cluster
  bool alone = false;      // There is one proxy, with a state_dir, and no cluster.
  bool linked_pools = false;
  bool shared_servers = false;  // between two of those
  Shortcut shortcut = Shortcut::none;

  // If so, no request may fail and no item may be lost.
  bool is_faultless() const { return !server_faults && !member_faults && !etcd_faults && !short_windows; }
};

struct FleetReport {
  std::vector<std::string> problems;
  std::map<telemetry::PoolStat, uint64_t> counts;
  std::map<std::string, uint64_t> events;  // in etcd and among the members
};

// Up to seven real members and their workers, a fake etcd, and model servers. One seed is one run.
class Fleet {
 public:
  Fleet(uint64_t seed, FleetScenario scenario);
  Fleet(const Fleet&) = delete;
  Fleet& operator=(const Fleet&) = delete;
  ~Fleet();

  FleetReport run();

 private:
  bool has_cluster() const {
    return !scenario_.lead_time && !scenario_.alone && scenario_.shortcut != Shortcut::everything;
  }
  SimulatedProxy& any_proxy() { return proxies_[world_.pick(proxies_.size())]; }
  void choose_settings();
  void schedule_events();
  void repeat(Duration longest_gap, const std::function<void()>& event);
  void cause_server_fault();
  void cause_member_fault();
  void cause_etcd_fault();
  void edit_ring();
  void edit_pools();
  void spread_file(Duration spread);
  void use_shape();
  void plant_old_items();
  void check_invalidations();
  size_t pick_machine();
  void observe(const std::string& key, std::string& value);
  bool is_healed();

  const FleetScenario scenario_;
  Surroundings around_;
  World& world_ = around_.world;
  config::Config file_;
  config::Pool settings_;  // for all the pools of the shape
  std::optional<PoolShape> shape_;
  const cluster::Keys keys_{file_.cluster.name};
  cluster::Reader reader_;
  cluster::View view_;  // the latest in etcd
  std::deque<SimulatedProxy> proxies_;
  size_t edits_ = 0;
  Time next_edit_;
  FleetReport report_;
};

}  // namespace mcring::testing
