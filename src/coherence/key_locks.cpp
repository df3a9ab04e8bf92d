#include "coherence/key_locks.h"

#include <algorithm>

namespace mcring {

KeyLock* KeyLock::Shard::first_for(std::string_view key) {
  for (KeyLock& lock : queue) {
    if (lock.key_ == key) return &lock;
  }
  return nullptr;
}

KeyLock::KeyLock(KeyLocks& locks, Scheduler& scheduler, std::string_view key)
    : Waiter(scheduler),
      shard_(locks.shard_of(key)),
      scheduler_(scheduler),
      key_(key),
      generation_(locks.generation_) {
  const std::lock_guard guard(shard_.mutex);
  granted_ = shard_.first_for(key) == nullptr;
  if (!granted_) self_ = std::make_shared<KeyLock*>(this);
  shard_.queue.push_back(*this);
  ++shard_.count;
}

KeyLock::KeyLock(KeyLocks& locks, Scheduler& scheduler, std::string_view key, const Server& server)
    : Waiter(scheduler),
      shard_(locks.shard_of(key)),
      scheduler_(scheduler),
      key_(key),
      generation_(locks.generation_),
      behind_{&server} {
  const std::lock_guard guard(shard_.mutex);
  KeyLock* holder = shard_.first_for(key);
  granted_ = holder == nullptr;
  shard_.queue.insert(granted_ ? shard_.queue.end() : std::next(shard_.queue.iterator_to(*holder)), *this);
  ++shard_.count;
}

KeyLock::~KeyLock() {
  const std::lock_guard guard(shard_.mutex);
  link_.unlink();
  ++shard_.ended;
  --shard_.count;
  if (KeyLock* next = granted_ ? shard_.first_for(key_) : nullptr) next->grant(scheduler_);
}

Task<bool> KeyLock::acquire(Duration patience) {
  for (const Time deadline = scheduler_.running_time() + patience;
       !granted_ && scheduler_.running_time() < deadline;) {
    wake_at(deadline + scheduler_.paused());
    KeyLock& turn = *this;
    co_await turn;
  }
  co_return granted_;
}

void KeyLock::grant(const Scheduler& from) {
  granted_ = true;
  if (&from == &scheduler_) return wake();
  if (!self_) return;  // Nobody awaits a lock that was made for a change already under way.
  scheduler_.submit([weak = std::weak_ptr(self_)] {
    if (const std::shared_ptr<KeyLock*> self = weak.lock()) (*self)->wake();
  });
}

void KeyLock::leave_behind(std::vector<const Server*> servers) {
  const std::lock_guard guard(shard_.mutex);
  behind_ = std::move(servers);
}

bool KeyLocks::is_locked(std::string_view key) {
  KeyLock::Shard& shard = shard_of(key);
  if (shard.count == 0) return false;
  const std::lock_guard guard(shard.mutex);
  return shard.first_for(key) != nullptr;
}

bool KeyLocks::has_locks_before(uint64_t generation) {
  return std::ranges::any_of(shards_, [generation](KeyLock::Shard& shard) {
    if (shard.count == 0) return false;
    const std::lock_guard guard(shard.mutex);
    return std::any_of(shard.queue.begin(), shard.queue.end(),
                       [generation](const KeyLock& lock) { return lock.generation_ < generation; });
  });
}

bool KeyLocks::is_behind(std::string_view key, const Server& server) {
  KeyLock::Shard& shard = shard_of(key);
  if (shard.count == 0) return false;
  const std::lock_guard guard(shard.mutex);
  bool is_holder = true;
  for (const KeyLock& lock : shard.queue) {
    if (lock.key_ != key) continue;
    if (std::ranges::count(lock.behind_, &server) > 0) return true;
    // The later ones are only waiting, and have left no server behind.
    if (!std::exchange(is_holder, false) && lock.behind_.empty()) break;
  }
  return false;
}

}  // namespace mcring
