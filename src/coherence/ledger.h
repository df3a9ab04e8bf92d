#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <string_view>
#include <vector>

namespace mcring {

class RepairState;

// The keys whose copy on one server cannot be trusted and has to be deleted. Not thread-safe.
class Ledger {
 public:
  // Names a connection that was given up while writes were in it. They may land until it has drained, so
  // deleting their keys before that would prove nothing.
  using OrphanId = uint32_t;
  static constexpr OrphanId kNoOrphan = 0;

  enum class KeyState { clean, pending_delete, in_doubt };
  struct PendingDelete {
    std::string key;
    uint64_t version;
    bool needs_delete;  // if not, the key was only held back
  };
  // The stand-in that has the key meanwhile.
  using StandIn = std::weak_ptr<RepairState>;

  // `pool_bytes` is the total over the ledgers of one pool.
  explicit Ledger(std::atomic<size_t>& pool_bytes) : pool_bytes_(pool_bytes) {}
  Ledger(const Ledger&) = delete;
  Ledger& operator=(const Ledger&) = delete;
  ~Ledger() { clear(); }

  // An eighth of the pool's size is split evenly, so that one long outage cannot make a neighbour overflow on
  // its first key. The rest goes to whoever needs it.
  void set_limit(size_t pool_limit, size_t servers);

  // These two return false if there is no room.
  bool add(std::string_view key, OrphanId orphan);
  // The key's item is current whether or not the write in `orphan` lands, but must not change before that is
  // decided. It is deleted only if add() or on_flush() follows.
  bool mark_in_doubt(std::string_view key, OrphanId orphan);
  void on_flush() { last_orphan_before_flush_ = last_orphan_; }

  // Returns the host that it had. Does nothing if the key is not here.
  StandIn set_stand_in(std::string_view key, StandIn stand_in);
  StandIn stand_in_of(std::string_view key) const;
  // The key's host has no copy of it from before this outage, so whatever it has from now on is current.
  void trust_stand_in(std::string_view key);
  bool trusts(std::string_view key, const RepairState& stand_in) const;
  void end_outage() { outage_began_after_ = last_version_; }
  // The keys with a host among the next `count` after `after`, which then moves on. It is emptied at the end.
  using FailoverCopies = std::vector<std::pair<std::string, StandIn>>;
  FailoverCopies failover_copies(std::string& after, size_t count) const;

  KeyState key_state(std::string_view key) const;
  // Up to `count` repairable keys that sort after `after`.
  std::vector<PendingDelete> pending(std::string_view after, size_t count) const;
  // The key was deleted. That settles nothing if it has been added again since due() listed it.
  // Returns the host of a key that it did settle.
  StandIn acknowledge(const PendingDelete& deletion);
  // Forgets every key at once. Freeing them takes a while, and is left to whoever drops the result.
  std::shared_ptr<void> clear();

  OrphanId add_orphan() { return *orphans_.insert(last_orphan_ = last_orphan_ % kOrphanMask + 1).first; }
  void remove_orphan(OrphanId orphan) { orphans_.erase(orphan); }
  bool has_orphans() const { return !orphans_.empty(); }
  OrphanId last_orphan() const { return last_orphan_; }

  size_t size() const { return entries_.size(); }

 private:
  // Packed, since there may be millions.
  struct Entry {
    uint64_t version : 36;
    uint64_t orphan : 26;
    uint64_t needs_delete : 1;
    uint64_t trusts_stand_in : 1;
    StandIn stand_in;
  };
  using Entries = std::map<std::string, Entry, std::less<>>;
  static constexpr uint64_t kVersionMask = (uint64_t{1} << 36) - 1;
  static constexpr OrphanId kOrphanMask = (OrphanId{1} << 26) - 1;

  Entry* enter(std::string_view key, OrphanId orphan);
  bool needs_delete(const Entry& entry) const {
    return entry.needs_delete != 0 || entry.orphan <= last_orphan_before_flush_;
  }
  bool is_repairable(const Entry& entry) const { return !has_orphans() || entry.orphan < *orphans_.begin(); }

  std::atomic<size_t>& pool_bytes_;
  size_t shared_limit_ = 0;
  size_t own_limit_ = 0;
  size_t bytes_ = 0;
  Entries entries_;
  uint64_t last_version_ = 0;
  uint64_t outage_began_after_ = 0;  // a version
  std::set<OrphanId> orphans_;
  OrphanId last_orphan_ = kNoOrphan;
  OrphanId last_orphan_before_flush_ = kNoOrphan;  // the last that began before a flush
};

}  // namespace mcring
