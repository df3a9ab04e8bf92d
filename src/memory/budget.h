#pragma once

#include <atomic>
#include <cstddef>

namespace mcring::memory {

constexpr size_t kKiB = 1024;
constexpr size_t kMiB = 1024 * kKiB;

// How badly memory is wanted, as the sixteenths of the budget that such requests may fill. The gaps between
// the levels are what keeps small requests flowing while greedy clients wait.
enum class Priority : size_t {
  prefetch = 8,  // It would be faster, but the client can go on without.
  blocked = 12,  // The client can do nothing else.
  small = 15,    // The client holds little.
  tiny = 16,     // The client holds next to nothing.
};

constexpr size_t kSmall = 32 * kKiB;

// The priority of a client that already holds `held` bytes and wants `bytes` more.
constexpr Priority priority_of(size_t bytes, size_t held) {
  if (held + bytes <= kSmall) return held + bytes <= 4 * kKiB ? Priority::tiny : Priority::small;
  return held <= kSmall ? Priority::blocked : Priority::prefetch;
}

// The process's `max_memory`. Threads touch it only when they take memory from the system or give it back.
class Budget {
 public:
  explicit Budget(size_t limit) : limit_(limit) {}

  size_t limit() const { return limit_.load(std::memory_order_relaxed); }
  void set_limit(size_t limit) { limit_.store(limit, std::memory_order_relaxed); }
  size_t used() const { return used_.load(std::memory_order_relaxed); }
  bool has_room(Priority priority, size_t bytes = 0) const { return used() + bytes <= ceiling(priority); }

  bool try_charge(size_t bytes, Priority priority) {
    for (size_t before = used(); before + bytes <= ceiling(priority);) {
      if (used_.compare_exchange_weak(before, before + bytes, std::memory_order_relaxed)) return true;
    }
    return false;
  }
  void charge(size_t bytes) { used_.fetch_add(bytes, std::memory_order_relaxed); }
  void release(size_t bytes) { used_.fetch_sub(bytes, std::memory_order_relaxed); }

  // Call when a client that can do nothing else is refused memory. Workers watch the count, and then drop
  // stalled clients.
  void note_starvation() { starvations_.fetch_add(1, std::memory_order_relaxed); }
  size_t starvations() const { return starvations_.load(std::memory_order_relaxed); }

  // Handing free heap pages back to the kernel can take milliseconds, so workers only ask for it.
  void ask_for_trim() { wants_trim_.store(true, std::memory_order_relaxed); }
  bool take_trim_request() { return wants_trim_.exchange(false, std::memory_order_relaxed); }

 private:
  size_t ceiling(Priority priority) const { return limit() / 16 * static_cast<size_t>(priority); }

  std::atomic<size_t> limit_;
  std::atomic<size_t> used_ = 0;
  std::atomic<size_t> starvations_ = 0;
  std::atomic<bool> wants_trim_ = false;
};

// Counts memory that does not come from an Allocator, such as a connection or a coroutine frame, while it
// lives.
class Charge {
 public:
  Charge(Budget& budget, size_t bytes) : budget_(budget), bytes_(bytes) { budget_.charge(bytes_); }
  Charge(const Charge&) = delete;
  Charge& operator=(const Charge&) = delete;
  ~Charge() { budget_.release(bytes_); }

 private:
  Budget& budget_;
  size_t bytes_;
};

}  // namespace mcring::memory
