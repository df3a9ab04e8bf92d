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

// One key's lock. It joins the key's queue when it is made, and leaves when it is destroyed. `key` must
// outlive it.
class KeyLock : public Waiter {
 public:
  KeyLock(KeyLocks& locks, Scheduler& scheduler, std::string_view key);
  // A lock for a change that is already on its way to `server`. It goes before all who are waiting, and reads
  // avoid that server meanwhile.
  KeyLock(KeyLocks& locks, Scheduler& scheduler, std::string_view key, const Server& server);
  ~KeyLock();

  // Waits for the lock's turn. False if that has not come within `patience`.
  Task<bool> acquire(Duration patience);
  bool await_ready() const { return granted_; }

  // Call before acknowledging a write that these servers may not have yet. Reads avoid them until the lock is
  // destroyed: see KeyLocks::is_behind().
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
  std::shared_ptr<KeyLock*> self_;  // for a waker on another thread, which may find the lock gone
  std::vector<const Server*> behind_;
};

struct alignas(64) KeyLock::Shard {
  KeyLock* first_for(std::string_view key);

  std::atomic<size_t> count = 0;
  std::atomic<uint64_t> ended = 0;
  std::mutex mutex;
  IntrusiveList<KeyLock, &KeyLock::link_> queue;
};

// One pool's key locks, which order work of several steps on a key across all threads. Asking about a key
// that nobody has locked usually costs one atomic load.
class KeyLocks {
 public:
  bool is_locked(std::string_view key);
  bool is_behind(std::string_view key, const Server& server);

  // For a read that takes no lock. It takes a mark first, and asks afterwards whether anybody may have locked
  // the key meanwhile.
  uint64_t mark(std::string_view key) { return shard_of(key).ended; }
  bool was_locked_since(std::string_view key, uint64_t mark) {
    return is_locked(key) || shard_of(key).ended != mark;
  }

  // For waiting until all the locks that exist now have ended: poll has_locks_before() with the result.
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
