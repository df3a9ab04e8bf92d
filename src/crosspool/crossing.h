#pragma once

#include <list>

#include "crosspool/places.h"
#include "pool/key_op.h"
#include "pool/markers.h"

namespace mcring {

// Work of several steps on a key that has places in several pools. It is to those pools what KeyOp is to one
// pool's servers, and leaves replicas, outages and ring edits to each pool.
//
// Invariant: what a home or a source has is current. A change first removes the key from every place but the
// one that it runs in, and a copy is made only under the locks of all the places.
class Crossing {
 public:
  Crossing(const PoolViews& pools, std::string_view entrance, std::string_view key);

  std::string_view key() const { return key_; }
  // By the routes as of the latest lock(). The home comes first; it is empty if the key has none.
  const PoolPlaces& places() const { return places_; }
  bool has_route() const { return home_of(routes_->present, entrance_, key_).has_value(); }
  // Whether keys are moving one way only, as they were when the places were found.
  bool is_steady() const { return routes_ == pools_.routes() && routes_->stage == Stage::settled; }

  // Takes the locks of this process, and in a shared pool that of all the proxies. False if that took too
  // long.
  Task<bool> lock();
  Task<> unlock();
  // Whether anybody may have had the locks since this was made.
  bool was_locked() const;
  Task<bool> is_locked_by_another_proxy() const;

  // Whether a place other than the home has the item. It needs no lock.
  Task<bool> is_in_a_source() const;

  struct Found {
    const PoolPlace* place;  // where to run a command: the home, unless only a source has the item
    Failure failure = Failure::none;
    ReadRepair copy;
  };
  // Copies the item to the home, if it can. `token` is as in Fetched.
  Task<Found> bring_home(uint64_t token);
  // Removes the key from one place, but not from the servers on which `keeper` has it or will put it. False
  // if a read could still find it there.
  Task<bool> remove(const PoolPlace& place, const PoolPlace& keeper) const;
  // Whether this is one of those servers.
  bool is_spared(const placement::Address& server, std::string_view key, const PoolPlace& keeper) const;

 private:
  struct HeldLock {
    HeldLock(const PoolPlace& at)
        : place(at), name(crossing_lock_name(at.key)), lock(at.pool->locks(), at.pool->scheduler(), name) {}

    PoolPlace place;
    std::string name;
    KeyLock lock;
  };
  struct Source {
    const PoolPlace* place;
    std::shared_ptr<const PoolView> pool;
    Location location;
  };

  void locate();
  Task<bool> lock_in_process();
  Task<std::optional<Source>> find_source() const;
  Task<bool> remove_sparing(const PoolPlace& place, const PoolPlace& keeper) const;

  const PoolViews& pools_;
  const std::string entrance_;
  const std::string key_;
  const memory::Charge charge_;
  std::shared_ptr<const routing::History> routes_;
  PoolPlaces places_;
  uint64_t mark_ = 0;
  std::list<HeldLock> locks_;
  std::list<SharedLock> shared_locks_;
  std::vector<placement::Address> holders_;  // the servers on which bring_home() left the item
};

}  // namespace mcring
