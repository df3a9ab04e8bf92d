#pragma once

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

namespace mcring {

class RepairState;

// The keys whose copy on one server cannot be trusted and has to be deleted. Not thread-safe.
class Ledger : boost::noncopyable {
 public:
  // Numbers an orphan: a connection that was given up while writes were in it. Those writes may land until
  // the server closes it, so deleting their keys before that would prove nothing.
  using OrphanId = uint32_t;
  static constexpr OrphanId kNoOrphan = 0;

  enum class KeyState { clean, pending_delete, in_doubt };
  struct PendingDelete {
    std::string key;
    uint64_t version;
    bool needs_delete;  // If not, the key was only in doubt, and its item is current.
  };
  // The server that has the key's current copy while this ledger's server is ejected.
  using StandIn = std::weak_ptr<RepairState>;
  // What a restart has to know of a key.
  struct Standing {
    std::shared_ptr<RepairState> stand_in;
    bool is_trusted = false;
    bool is_in_doubt = false;

    bool operator==(const Standing&) const = default;
  };
  // Hears of each key that enters the ledger, and of each change in a key's standing.
  using Observer = std::function<void(std::string_view key, const Standing& standing)>;

  // `pool_bytes` is the total over all the ledgers of the pool, which each keeps up to date.
  explicit Ledger(std::atomic<size_t>& pool_bytes, Observer observer = nullptr)
      : pool_bytes_(pool_bytes), observer_(std::move(observer)) {}
  ~Ledger() { clear(); }

  // An eighth of `pool_limit` is split evenly among the servers, so that one long outage cannot make a
  // neighbour overflow on its first key. The rest goes to whichever needs it.
  void set_limit(size_t pool_limit, size_t servers);

  // Enters a key that has to be deleted. This and mark_in_doubt() return false if there is no room.
  bool add(std::string_view key, OrphanId orphan);
  // Enters a key whose item is current whether or not the write in `orphan` lands, as after an `incr`. The
  // key is not served until that is decided, and is deleted only if add() or on_flush() follows.
  bool mark_in_doubt(std::string_view key, OrphanId orphan);
  void on_flush() { last_orphan_before_flush_ = last_orphan_; }

  // Enters a key that has to be deleted, and whose current copy is about to be on `stand_in`. Returns the
  // key's former stand-in, or nothing if there is no room.
  std::optional<StandIn> add_with_stand_in(std::string_view key, StandIn stand_in);
  void forget_stand_in(std::string_view key);
  StandIn stand_in_of(std::string_view key) const;
  // Notes that the key's stand-in has no copy from before this ejection, so that whatever it has from now on
  // is current.
  void trust_stand_in(std::string_view key);
  bool trusts(std::string_view key, const RepairState& stand_in) const;
  void end_outage() { outage_began_after_ = last_version_; }
  // Looks at up to `count` keys that sort after `after`, and returns those that have a stand-in. It moves
  // `after` on, and empties it at the end.
  using FailoverCopies = std::vector<std::pair<std::string, StandIn>>;
  FailoverCopies failover_copies(std::string& after, size_t count) const;

  KeyState key_state(std::string_view key) const;
  // Up to `count` keys that sort after `after` and wait for no orphan.
  std::vector<PendingDelete> pending(std::string_view after, size_t count) const;
  // Call when the key has been deleted. It leaves the ledger, unless it was added again since pending()
  // listed it. Returns the stand-in of a key that did leave.
  StandIn acknowledge(const PendingDelete& deletion);
  // Forgets every key at once. Freeing them takes a while, and is left to whoever drops the result.
  std::shared_ptr<void> clear();

  // As failover_copies(), but it returns every key.
  std::vector<std::pair<std::string, Standing>> standings(std::string& after, size_t count) const;
  // These two bring back what the observer heard in an earlier process. They ignore the limit, and do not
  // call the observer. A key in doubt waits for `orphan`, and is then deleted.
  void recall(std::string_view key, const Standing& standing, OrphanId orphan);
  void erase(std::string_view key);

  OrphanId add_orphan() { return *orphans_.insert(last_orphan_ = last_orphan_ % kOrphanMask + 1).first; }
  void remove_orphan(OrphanId orphan) { orphans_.erase(orphan); }
  bool has_orphans() const { return !orphans_.empty(); }
  OrphanId last_orphan() const { return last_orphan_; }

  size_t size() const { return entries_.size(); }

 private:
  // The fields are packed, since there may be millions of entries.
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

  // Enters the key, has `change` alter its entry, and tells the observer. False if there is no room.
  bool enter(std::string_view key, OrphanId orphan, const auto& change);
  void alter(std::string_view key, Entry& entry, bool is_new, const auto& change);
  Entries::iterator insert(Entries::iterator hint, std::string_view key);
  StandIn remove(Entries::iterator entry);
  Standing standing_of(const Entry& entry) const;
  bool is_trusted(const Entry& entry) const {
    return entry.trusts_stand_in != 0 && entry.version > outage_began_after_;
  }
  bool needs_delete(const Entry& entry) const {
    return entry.needs_delete != 0 || entry.orphan <= last_orphan_before_flush_;
  }
  bool is_repairable(const Entry& entry) const { return !has_orphans() || entry.orphan < *orphans_.begin(); }

  std::atomic<size_t>& pool_bytes_;
  const Observer observer_;
  size_t shared_limit_ = 0;
  size_t own_limit_ = 0;
  size_t bytes_ = 0;
  Entries entries_;
  uint64_t last_version_ = 0;
  uint64_t outage_began_after_ = 0;  // Entries with a version up to this are from earlier ejections.
  std::set<OrphanId> orphans_;
  OrphanId last_orphan_ = kNoOrphan;
  OrphanId last_orphan_before_flush_ = kNoOrphan;
};

}  // namespace mcring
