#pragma once

#include "topology/pool_snapshot.h"

namespace mcring {

// What becomes of a pool's open handover windows.
enum class WindowPolicy {
  expire,   // They close when their time is up.
  stay,     // They stay open, since the rebalancer is at work.
  unsaved,  // They stay open even if handover is off, since a restart would bring back an earlier ring.
  shared,  // The same, since another pool lists a server that has been removed, and would read its leftovers.
  scanned,  // They close now, except for servers that the rebalancer skipped.
};

// The way from one configuration to the next.
//
// Threads adopt a topology at different moments, so two neighbouring steps are in use together. Each step
// therefore invalidates a key wherever its neighbours may read it. Every thread must have adopted one step
// before any adopts the next.
struct Transition {
  // If keys move, the first is the prepare step: the old pools, which also invalidate on the next ring. Then
  // come the new pools. If a window closes they come twice: first to stop reading the old ring, then to stop
  // invalidating it. Each step of the routes between them repeats them once more.
  std::vector<Topology> steps;
  Topology predecessors;                          // for each new pool, the one that it continues, or null
  std::vector<std::shared_ptr<Server>> affected;  // the servers of the pools whose keys move
  std::set<const Server*> joining;
  // Each pool whose window closes, before and after it does.
  std::vector<std::pair<Topology::value_type, Topology::value_type>> closings;
  std::vector<std::pair<std::shared_ptr<Server>, std::shared_ptr<Fence>>> fences;  // the new ones
  // A cluster has noted these already, so configure_servers() raises them.
  std::vector<std::pair<std::shared_ptr<Server>, std::shared_ptr<Fence>>> agreed_fences;
  std::vector<std::shared_ptr<Server>> left_with_copies;  // by the windows that close
  std::vector<std::string> notices;                       // for the log

  // Call before the goal is saved, and again at the end, since copies are made until then.
  void mark_leftovers(Time now) const;
  // Gives the servers their new settings. Call it before the first step.
  void configure_servers(Time now) const;
  // Call once every thread has adopted the first step, and so invalidates on the new rings.
  void raise_fences() const;
  // Call once every thread has adopted the last step.
  void conclude(Time now) const;
};

}  // namespace mcring
