#pragma once

#include "cluster/seat.h"

namespace mcring::cluster {

// Tells each pool's workers, through its LeaseState, whether they may serve, and makes up for the changes
// that they have served without a lease.
class Permits {
 public:
  explicit Permits(Seat& seat) : seat_(seat) {}

  // Call after each rollout. A pool that has left the file no longer follows the view, so it is not served.
  void set_topology(const Topology& topology);
  // These pools have the cluster's present view, and no change from an earlier one is under way.
  void grant(const std::set<std::string>& pools);
  // The view may have gone on without this member. What was granted before runs out by itself.
  void withdraw();

  // Extends the granted pools' leases. Up to `alone_until`, every pool is served even without one.
  void update(Time until, Time alone_until);
  void end_all();

  bool all_hold() const;
  bool all_serve() const;

 private:
  struct Permit {
    std::shared_ptr<const PoolSnapshot> snapshot;
    bool is_granted = false;
    std::shared_ptr<const PoolSnapshot> alone_with;  // the snapshot that it may have served without a lease
  };

  Task<> make_up(std::shared_ptr<const PoolSnapshot> then, LeaseState::Notes notes);

  Seat& seat_;
  std::map<const PoolState*, Permit> permits_;
  Tasks tasks_;
};

}  // namespace mcring::cluster
