#pragma once

#include <deque>

#include "cluster/seat.h"

namespace mcring::cluster {

// Passes on to the cluster what servers have missed, where this member cannot make up for it itself: an
// overflow, a flush, and the ledger of a server that it cannot repair.
class Arrears {
 public:
  explicit Arrears(Seat& seat) : seat_(seat) {}

  // Call often, with the topology of the view that has been applied.
  Task<> tend(Topology topology, uint64_t view);
  // Leaves the ledger of every server that is out in etcd. True if all is there.
  Task<bool> leave_all(Topology topology);
  // Whether a returning server has to wait for this member.
  bool are_owed(const PoolSnapshot& pool, uint64_t view) const;

 private:
  struct Repair {
    uint64_t view = 0;
    size_t pending = 0;
    Time progressed;
    bool is_left = false;  // Its keys are in etcd.
  };

  Task<bool> leave_notes(const Topology& topology);
  bool is_stalled(const Server& server, uint64_t view);
  Task<bool> leave_ledger(std::string pool, std::shared_ptr<Server> server);

  Seat& seat_;
  std::deque<Note> notes_;  // that have yet to reach etcd
  std::map<const Server*, Repair> repairs_;
};

}  // namespace mcring::cluster
