#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <vector>

#include "runtime/scheduler.h"

namespace mcring {

// Divides what a server held before some keys returned to it from what it has been given since. A server's
// CAS values only rise, so one of them is enough.
class Fence {
 public:
  // Until the server's CAS value has been noted, every item counts as old.
  static constexpr uint64_t kUnnoted = UINT64_MAX;
  static constexpr uint64_t kLifted = 0;

  explicit Fence(uint64_t cas = kUnnoted) : cas_(cas) {}

  // Items with a CAS value up to this one are old.
  uint64_t cas() const { return cas_; }
  bool is_lifted() const { return cas_ == kLifted; }

 private:
  friend class Leftovers;

  std::atomic<uint64_t> cas_;
  Time stored_by_;  // Every old item was stored before this time.
};

// Whether one server may hold leftovers, and the fences that keep them from being served. A leftover is a
// copy that changes no longer reach: a former owner's once its window has closed, or a stand-in's that no
// ledger tracks. It does no harm until a ring edit gives its key to that server. Thread-safe.
class Leftovers {
 public:
  // `pool_strays` is when a ledger last forgot which stand-ins have copies.
  // `on_questioned` runs, on any thread, when the fences need a check.
  Leftovers(const std::atomic<Time>& pool_strays, std::function<void()> on_questioned)
      : pool_strays_(pool_strays), on_questioned_(std::move(on_questioned)) {}

  // The server may have leftovers, stored up to `when`.
  void mark(Time when);
  bool may_exist() const;
  // The server has none from before `when`, since it was empty then, or has been swept since.
  void on_emptied(Time when);

  // Call once every change of the fence's keys reaches the server.
  void raise(std::shared_ptr<Fence> fence);
  // Forgets the fences that no snapshot has any more.
  void drop_unused_fences();
  bool has_fences() const { return has_fences_; }
  bool has_unnoted_fences() const;
  // A restart after this time would lift some fence.
  Time oldest_fenced() const;

  // Call when the server may have restarted. Its CAS values then begin again, and new items would pass for
  // old ones. So calls on fenced keys wait for a check.
  void question();
  bool is_questioned() const { return is_questioned_; }
  // Rises with each question(), so that conclude_check() can ignore a check that began before one.
  uint64_t epoch() const { return epoch_; }
  // `cas` is the server's present CAS value, or 0 if it has none to give.
  void conclude_check(uint64_t epoch, uint64_t cas);

 private:
  Time marked_at() const { return std::max(marked_at_, pool_strays_.load()); }
  void lift_if(const std::function<bool(const Fence&)>& is_void);

  const std::atomic<Time>& pool_strays_;
  const std::function<void()> on_questioned_;
  std::atomic<bool> has_fences_ = false;
  std::atomic<bool> is_questioned_ = false;
  std::atomic<uint64_t> epoch_ = 0;

  mutable std::mutex mutex_;  // guards the rest
  Time marked_at_ = Time::min();
  Time emptied_at_;
  std::vector<std::shared_ptr<Fence>> fences_;
};

}  // namespace mcring
