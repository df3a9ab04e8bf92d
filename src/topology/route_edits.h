#pragma once

#include "topology/transition.h"

// The steps by which the routes between pools change in one process, and the pools that they keep in use.
namespace mcring {

// The clock of routing::Window::due in a Topology.
inline int64_t in_milliseconds(Time time) { return time.time_since_epoch() / 1ms; }

// How long the keys of an edit are left to move by themselves: the longest window of the pools that it
// alters.
config::Duration window_of_edit(const routing::Routes& before, const routing::Routes& after,
                                const config::Config& config);

struct RoutePlan {
  std::vector<std::shared_ptr<const routing::History>> steps;  // at least one
  Topology::RouteWait wait;
  routing::Names returning;  // pools that are back in the file, and have missed changes meanwhile
};

// A pool would take another's leftovers on a shared server for its own items. So an edit that moves keys
// between such pools waits until the source has been rebalanced.
RoutePlan plan_routes(const config::Config& config, const Topology& previous, const Topology& predecessors,
                      bool may_close, Time now, Transition& transition);
// Logs the step that a cluster's routes have taken.
void announce_routes(const routing::History& before, const routing::History& after, Transition& transition);
// An edit also waits until these pools have servers.
routing::Names pools_newly_used(const routing::Routes& before, const routing::Routes& after,
                                const std::vector<routing::Move>& moves);
constexpr std::string_view kTooManyWindows =
    "the file's new routes wait until the keys of 8 earlier edits have been handed over";
std::string why_routes_wait(std::string_view pool);
std::string why_routes_wait(std::string_view pool, std::string_view other);
// Whether planning again would close windows, drop a pool, or begin an edit that has waited.
bool is_route_step_due(const Topology& topology, Time now);

// Adds the pools whose servers have left the file while the routes still lead to them. `is_agreed` says that
// a cluster has the pool's ring.
config::Config with_leaving_pools(config::Config config, const routing::History& routes,
                                  const Topology& previous,
                                  const std::function<bool(const std::string&)>& is_agreed);

}  // namespace mcring
