#pragma once

#include "control/key_mover.h"
#include "routing/departures.h"

// What the rebalancer does about the keys that prefixes or `warm_from` have given to another pool.
namespace mcring {

// One scan's part in that. Immutable, so the thread that lists keys may ask it too.
class DepartingKeys {
 public:
  // With `only_windows`, the scan is one that nobody has asked for. It then leaves alone every key but those
  // that stand in the way of a window's end.
  DepartingKeys(const PoolViews& pools, const Topology& topology, const PoolSnapshot& pool,
                bool only_windows);

  struct Verdict {
    std::vector<routing::Departures::Way> ways;  // by which it is to be handed over
    bool is_own = false;                         // It is then rebalanced within the pool, and not removed.
  };
  Verdict judge(std::string_view key) const;
  // Whether the pool is a source of any window, or warms another.
  bool may_exist() const { return may_exist_; }

  // Gives the item to the key's homes, and removes it here unless it is the pool's own. The rest is as for
  // move_key().
  Task<> hand_over(const PoolView& pool, const Server& source, std::string_view key, Verdict verdict,
                   bool is_last_chance, Moved& total) const;

 private:
  const PoolViews& pools_;
  const std::string pool_;
  const std::shared_ptr<const routing::Routes> present_;
  const bool only_windows_;
  std::optional<routing::Departures> departures_;  // absent while no pool has routes
  bool may_exist_ = false;
  std::vector<routing::Departures> sharers_;  // of the pools that have some of the same servers
};

// The pools that warm from this one.
std::vector<std::string> pools_warmed_by(const routing::History& routes, const std::string& pool);

}  // namespace mcring
