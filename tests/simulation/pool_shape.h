#pragma once

#include <array>
#include <set>

#include "config/config.h"
#include "support/world.h"

namespace mcring::testing {

// A random file of linked pools, and random edits of it. It goes through the real reader, so it has only what
// `check` accepts. Clients use pool main, with keys such as k12.
class PoolShape {
 public:
  static constexpr size_t kMachines = 26;
  static constexpr size_t kRemoteMachine = 25;  // of the pool that is invalidated; machines count from 1

  struct Limits {
    bool may_cache = false;
    bool may_lose_items = false;  // as removing warm_from does
    bool shares_servers = false;  // Pool a lists the servers of main.
  };

  PoolShape(World& world, Limits limits);

  void edit();
  // The pools, each with the timings and policies of `like`.
  std::vector<config::Pool> pools(const config::Pool& like) const;
  // For each pool that keeps keys, the keys of the file that apply to them.
  std::vector<std::set<std::string>> features() const;
  bool main_warms() const { return leaves_[0].warms; }
  // If so at the start, then throughout.
  bool main_invalidates() const { return leaves_[0].invalidates; }

 private:
  enum class Copies { one, two, all, zones };
  struct Leaf {
    Copies copies = Copies::one;
    std::array<bool, 4> servers{true, true, false, true};
    bool gutter = false;
    bool warms = false;
    bool caches = false;
    bool mirrors = false;
    bool invalidates = false;
    bool prefers_west = false;
  };

  bool one_in(size_t count) { return world_.pick(count) == 0; }
  void edit_leaf(Leaf& leaf);
  void edit_prefixes();
  bool is_used(size_t leaf) const;
  bool has_gutter(size_t leaf) const;
  std::vector<std::string> hops_of(size_t index) const;
  std::string yaml_of(size_t index) const;

  World& world_;
  const Limits limits_;
  std::array<Leaf, 3> leaves_;              // main, a and b
  std::map<std::string, size_t> prefixes_;  // of main
  bool strips_ = false;                     // Only k1 ever is, or two keys would share an item.
  bool is_nested_ = false;                  // Pool a passes k2 on to b.
  bool main_is_front_ = false;              // It has no servers.
  bool keeps_old_pools_ = one_in(2);
};

}  // namespace mcring::testing
