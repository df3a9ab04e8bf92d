#pragma once

#include <list>

#include "pool/item_ops.h"

// Key locks do not cross processes, so proxies that share a pool order their work by markers: empty,
// short-lived items with protocol::kMarkerFlags, which every read takes for a miss.
//
// A copy is only ever stored in place of its maker's own marker, by CAS value, and is read after that marker
// was placed. A change marks the key's other locations first, which spoils any copy that is on its way. That
// alone keeps old values out, however late a command lands. SharedLock is what keeps items from being lost.
namespace mcring {

// One marker on one of a key's locations. Each command goes out with a group, and the next function is
// called when that group has its answers.
class Marker {
 public:
  Marker(const PoolView& pool, std::string_view key, const Target& target)
      : pool_(pool), key_(key), target_(target) {}

  // With Command::set it replaces whatever is there. With Command::add it only reserves an empty place.
  void place(CallGroup& group, Command how);
  bool is_placed() const { return placing_.succeeded() && placing_.code == Code::hd; }

  // The place was not empty.
  bool is_taken() const { return placing_.succeeded() && placing_.code == Code::ns; }

  // Each of these three ends a placed marker, unless something else has. If there is no memory for a fill,
  // the marker is released.
  void fill(CallGroup& group, const protocol::Item& item);
  void fill(CallGroup& group, Call classic_set);
  void release(CallGroup& group);
  bool is_filled() const { return has_ended() && fills_; }
  bool has_ended() const {
    return ending_.succeeded() &&
           (ending_.code == Code::hd || ending_.code == Code::stored || ending_.code == Code::deleted);
  }

  // Of the latest command.
  Failure failure() const;

 private:
  uint64_t token() const { return protocol::cas_in(placing_.reply.view()); }
  void send(CallGroup& group, Call& call);

  const PoolView& pool_;
  std::string_view key_;
  Target target_;
  InternalCall placing_;
  InternalCall ending_;
  bool fills_ = false;
};

// One key's lock among all the proxies: a marker under a key of the proxy's own, on the key's first server.
// The key's KeyLock comes first, so each proxy has one contender.
class SharedLock {
 public:
  SharedLock(const PoolView& pool, std::string_view key, const Locations& locations,
             std::string_view purpose = "lock");

  // False if another proxy has had the lock for all of `patience`. A server that fails is passed over, since
  // no failure promises to keep items.
  Task<bool> acquire(Duration patience);
  bool is_held() const { return !held_.empty(); }
  // By any proxy.
  Task<bool> may_be_held() const;
  // False if the lock had lapsed. It does nothing unless the lock is held.
  Task<bool> release();

 private:
  const PoolView& pool_;
  const std::string name_;
  std::vector<uint32_t> servers_;
  std::list<Marker> held_;
};

// Whether this proxy's view is still one that the others wait for. Ask after reading an item to be copied.
bool may_store_copy(const PoolView& pool);

// As read_repair(), for a shared pool. The caller holds both locks, and has probed since it took them.
Task<ReadRepair> copy_by_marker(const PoolView& pool, std::string_view key, Locations& locations,
                                uint64_t token = 0);
Task<ReadRepair> copy_by_marker(const PoolView& pool, std::string_view key, Origin from, Locations& locations,
                                uint64_t token);

inline bool is_marked(const Location& location) { return location.presence == Presence::marked; }

// Has the locations probed again, but for those that have failed.
inline void forget_presence(Locations& locations) {
  for (Location& location : locations) {
    if (location.presence != Presence::failed) location.presence = Presence::unseen;
  }
}

// A proxy that is a step behind may not know of the server that a copy would go to.
inline bool may_copy(const PoolView& pool) {
  const PoolSnapshot& snapshot = pool.snapshot();
  return snapshot.stage != Stage::watching &&
         (!snapshot.agreed || (!snapshot.agreed->has_returning && snapshot.state->lease.holds(pool.now())));
}

}  // namespace mcring
