#pragma once

#include "cluster/members.h"

namespace mcring::cluster {

// The leader's work on the routes between pools. They change as one, so that no view has a cycle. It needs no
// server, so it is told the time and the leader's settings.
class RouteSteward {
 public:
  // Call before a new pool gets its ring in the view. True if that changed the view.
  static bool add_new_pools(View& view, const Members& members);
  // Call when it has. It may be taking over the servers of a pool that left its items behind.
  static void fence_if_inherited(View& view, const std::string& pool);
  // Call when no member has the pool any more, or keys are about to go to it. True if it had missed changes.
  static bool fence_if_outdated(View& view, const std::string& pool);
  // Removes the pool from the view, which still remembers if all its items are old.
  static void forget(View& view, const std::string& pool);
  // Call when every member has applied the view. True if it has taken a step.
  bool take_turn(View& view, const Members& members, const config::Config& file, int64_t unix_milliseconds);

 private:
  bool end_windows(View& view, const Members& members, const config::Config& file, int64_t now);
  bool begin_edit(View& view, const Members& members, const config::Config& file, int64_t now);
  bool must_wait(const View& view, const std::vector<routing::Move>& moves);
  void say_once(const std::string& trouble);

  std::optional<int64_t> closed_at_;
  std::string trouble_;
};

}  // namespace mcring::cluster
