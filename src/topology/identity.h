#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>

namespace mcring {

// Which memcached process an address leads to. Two addresses may be aliases of one, and a key that moved
// between them would be deleted as its own old copy. Thread-safe.
class Identity {
 public:
  // A fresh number, to stand for one memcached process.
  static uint64_t new_process() {
    static std::atomic<uint64_t> last = 0;
    return ++last;
  }

  uint64_t process() const { return process_; }
  // Whether the server has been compared with the pool's others since the last question() or forget().
  bool is_known() const { return is_known_; }
  bool has_alias() const { return has_alias_; }
  // Rises with each question() and forget(), so that learn() can ignore a comparison that began before one.
  uint64_t epoch() const { return epoch_; }

  // Call when the pool's servers have changed. Until the next comparison, known aliases stay aliases.
  void question() {
    const std::lock_guard lock(mutex_);
    is_known_ = false;
    ++epoch_;
  }
  // Call when the address may lead to another process now. Mistaking two processes for one would skip
  // deletes, so the server is nobody's alias until the next comparison.
  void forget() {
    const std::lock_guard lock(mutex_);
    is_known_ = has_alias_ = false;
    ++epoch_;
    process_ = new_process();
  }
  // The result of a comparison that began in `epoch`.
  void learn(uint64_t epoch, uint64_t process, bool has_alias) {
    const std::lock_guard lock(mutex_);
    if (epoch != epoch_) return;
    process_ = process;
    has_alias_ = has_alias;
    is_known_ = true;
  }

 private:
  std::mutex mutex_;  // Writers take it. Readers only load the atomics.
  std::atomic<uint64_t> process_ = new_process();
  std::atomic<uint64_t> epoch_ = 0;
  std::atomic<bool> is_known_ = true;
  std::atomic<bool> has_alias_ = false;
};

}  // namespace mcring
