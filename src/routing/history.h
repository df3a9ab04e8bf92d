#pragma once

#include <functional>

#include "routing/routes.h"

// The routes in use, with those before and after them. An edit takes the same steps in one process as in a
// cluster, so these functions serve both.
namespace mcring::routing {

// How far an edit of a ring or of the routes has got.
enum class Stage : uint8_t {
  settled,
  watching,  // Keys stay where they are, and changes also reach their next places.
  moving,    // Keys move, while a proxy that is one step behind may still store them in their former places.
};

// Routes under which keys may still be found. No fence tells one pool's moved keys from its others, so a
// window lasts until its sources have handed all of them over.
struct Window {
  Routes routes;
  Names sources;    // the pools that lost keys when these routes ended
  int64_t due = 0;  // when those start to hand over the keys that nobody has used, in milliseconds
  bool is_readable = true;
};

constexpr size_t kMostWindows = 8;

struct History {
  Routes present;
  Stage stage = Stage::settled;
  Window next;                  // while watching: the next routes, and the window that they will open
  std::vector<Window> windows;  // latest first
  // The pools that have missed changes to keys that they still have, with the ring that each had then.
  std::map<std::string, std::string, std::less<>> outdated;
  uint64_t edits = 0;

  bool is_empty() const {
    return present.empty() && stage == Stage::settled && windows.empty() && outdated.empty();
  }
  // All that are in use, the present ones first.
  std::vector<const Routes*> versions() const;
  Names sources() const;
  bool has_or_watches(std::string_view pool, std::string_view id) const {
    return present.id_of(pool) == id || (stage == Stage::watching && next.routes.id_of(pool) == id);
  }
  // Whether any key from this entrance may have a place besides its home.
  bool spreads_keys_of(std::string_view entrance) const;
  // The pools that may have keys from these entrances.
  Names keepers_of(const Names& entrances) const;

  // A new pool has no keys to hand over, so its routes count as having always been there.
  void add_pool(const std::string& name, const std::shared_ptr<const PoolRoutes>& routes);
  // Gives a word that changes with the pool's servers.
  using RingOf = std::function<std::string(const std::string& pool)>;
  // Begins an edit. `moves` are those between the present routes and these.
  void watch(Routes routes, const std::vector<Move>& moves, int64_t due, const RingOf& ring_of);
  // Takes the edit's next step.
  void advance(const RingOf& ring_of);
  void mark_outdated(const std::string& pool, std::string ring);
  // For a change of clocks.
  void shift_times(int64_t milliseconds);
};

// A pool that has or may have a key, under the key's name there.
struct Place {
  enum class Role : uint8_t {
    home,
    source,    // Every change is deleted there, so what it still has is current.
    leftover,  // Changes are deleted there, but it is not read.
  };

  Home at;
  Role role = Role::home;
  bool is_next = false;  // It is the key's home under the routes that are being watched.
  bool warms = false;    // A `warm_from` on the way to the home leads to it, so it is in no window.
};

// The home comes first, if the key has one.
std::vector<Place> places_of(const History& history, std::string_view entrance, std::string_view key);

}  // namespace mcring::routing
