#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <mutex>
#include <vector>

#include "runtime/task.h"

namespace mcring {

class KeyLocks;
class Server;

// A place in the pool's queue for one key, from its construction until its destruction. `key` must
// outlive it.
class KeyLock : public Waiter {
 public:
  KeyLock(KeyLocks& locks, Scheduler& scheduler, std::string_view key);
  // For a change that is already on its way to `server`. It goes before all who are waiting.
  KeyLock(KeyLocks& locks, Scheduler& scheduler, std::string_view key, const Server& server);
  ~KeyLock();

  // Waits for the hold's turn. False if that has not come within `patience`.
  Task<bool> acquire(Duration patience);
  bool await_ready() const { return granted_; }

  // A write is about to be acknowledged that these servers may not have yet. Reads avoid them until the hold
  // ends.
  void leave_behind(std::vector<const Server*> servers);

 private:
  friend class KeyLocks;
  struct Shard;

  void grant(const Scheduler& from);

  ListHook link_;
  Shard& shard_;
  Scheduler& scheduler_;
  const std::string_view key_;
  const uint64_t generation_;
  std::atomic<bool> granted_ = false;
  std::shared_ptr<KeyLock*> self_;  // for other threads, which may find it gone
  std::vector<const Server*> behind_;
};

struct alignas(64) KeyLock::Shard {
  KeyLock* first_for(std::string_view key);

  std::atomic<size_t> count = 0;
  std::atomic<uint64_t> ended = 0;
  std::mutex mutex;
  IntrusiveList<KeyLock, &KeyLock::link_> queue;
};

// Orders work of several steps on a key, across all threads. Asking about a key that nobody holds is a load
// of an atomic.
class KeyLocks {
 public:
  bool is_locked(std::string_view key);
  bool is_behind(std::string_view key, const Server& server);

  // For a read that holds nothing: take a mark first, and ask afterwards whether anybody may have held the
  // key meanwhile.
  uint64_t mark(std::string_view key) { return shard_of(key).ended; }
  bool was_locked_since(std::string_view key, uint64_t mark) {
    return is_locked(key) || shard_of(key).ended != mark;
  }

  // For waiting until all the holds that there are now have ended.
  uint64_t begin_generation() { return ++generation_; }
  bool has_locks_before(uint64_t generation);

 private:
  friend class KeyLock;
  KeyLock::Shard& shard_of(std::string_view key) {
    return shards_[std::hash<std::string_view>()(key) % shards_.size()];
  }

  std::array<KeyLock::Shard, 1024> shards_;
  std::atomic<uint64_t> generation_ = 0;
};

}  // namespace mcring
