#pragma once

#include "coherence/ledger.h"
#include "coherence/leftovers.h"
#include "config/config.h"
#include "protocol/request.h"
#include "topology/health.h"

namespace mcring {

// What one server has missed and must catch up on: the keys in its ledger, and any flush_all. A server that
// has missed too much is ejected from here, and every return to the rotation is allowed from here.
//
// Thread-safe. An overflow and its ejection happen under one lock, as do the last check and the return, so a
// server is never in the rotation with keys forgotten. No two servers' locks are ever held together.
class RepairState {
 public:
  struct Status {
    config::OnOverflow on_overflow;
    size_t pending;   // keys in the ledger
    bool overflowed;  // Keys were forgotten, so the server is out until it has been emptied.
    bool has_orphans;
    Ledger::OrphanId last_orphan;
    std::optional<Time> flush_owed;  // when the earliest flush_all that the server missed was to take effect
    uint64_t flushes_missed;
    bool is_held;
  };

  // `on_pending` runs, on any thread, when the ledger stops being empty. `title` names the server in the log.
  RepairState(PoolState& pool, Health& health, Leftovers& leftovers, const Synchronized<std::string>& title,
              std::function<void()> on_pending);

  // `is_member` is false for a server that an edit has removed from the pool.
  void configure(const config::Pool& pool, bool is_member);
  Status status() const;
  // One atomic load, so requests ask this before key_state().
  bool has_pending() const { return has_pending_; }
  Ledger::KeyState key_state(std::string_view key) const;

  // The server's copy of this key must not be served until it has been deleted.
  void must_delete(std::string_view key, Time now, Ledger::OrphanId orphan = Ledger::kNoOrphan);
  // Queues the delete of a copy that is not being served. If the ledger is full, the copy becomes a leftover
  // and the server stays in.
  void try_delete(std::string_view key, Time now);
  // See Ledger::mark_in_doubt().
  void mark_in_doubt(std::string_view key, Time now, Ledger::OrphanId orphan);
  // Call for a request that certainly did not reach the server. If it was to replace or delete the item, the
  // old value is deleted all the same, as memcached does for a `set` that it refuses. Not so in a cluster,
  // where other members may reach the server and have newer values there.
  void on_undelivered(const protocol::Request& request, Time now);
  Ledger::OrphanId add_orphan();
  void remove_orphan(Ledger::OrphanId orphan);

  // Call before a key of this server is changed on a stand-in. Both copies are then deleted in the end: this
  // server's because it is old, and the stand-in's because a later ring could make the stand-in the key's
  // owner. Returns the ejection epoch, for trust_stand_in().
  uint64_t record_failover_copy(std::string_view key, const std::shared_ptr<RepairState>& stand_in, Time now);
  // Call when a write on the stand-in completes. If this server returned meanwhile, its clean-up may have run
  // first, so this queues another delete.
  void after_failover_write(std::string_view key, RepairState& stand_in, Time now) const;
  // Stops tracking the stand-in's copy of the key, without deleting it. False if this stand-in had none.
  bool forget_failover_copy(std::string_view key, const RepairState& stand_in);
  // Visits each key that has a copy on a stand-in. The lock is held only briefly at a time, and never during
  // a visit.
  void for_each_failover_copy(const std::function<void(const std::string&, RepairState&)>& visit) const;
  // See Ledger::trust_stand_in(). Does nothing if the ejection numbered `epoch` has ended.
  void trust_stand_in(std::string_view key, const RepairState& stand_in, uint64_t epoch);
  bool trusts(std::string_view key, const RepairState& stand_in) const;
  // False once the ledger has overflowed during this ejection.
  bool tracks_stand_ins() const;

  // Call before a flush_all is sent to the pool's servers.
  void on_flush();
  // A member stays out until it has been sent the flush, and a removed server until it has been emptied.
  void on_missed_flush(Time due, Time now);

  // An operator keeps the server out until release().
  void hold(Time now);
  void release();
  bool is_held() const { return is_held_; }

  // The next five are for the server's monitor.

  std::vector<Ledger::PendingDelete> pending(std::string_view after, size_t count) const;
  void acknowledge(const Ledger::PendingDelete& deletion, Time now);
  // `before` is the status from before the flush was sent. A flush that was missed since then stays owed.
  void acknowledge_flush(const Status& before);
  // Frees the keys that an overflow has dropped, which takes too long for a worker.
  void free_dropped_keys() { dropped_keys_.set(nullptr); }
  // Returns the server to the rotation, unless it is held, a flush is owed or the ledger has overflowed. To
  // lift an overflow, pass the status from before the server was found empty. It is lifted only if no write
  // has been orphaned since, as such a write could still land.
  bool try_restore(Time now, const Status* emptied);

  // The next three pass what the server has missed on to a cluster.

  // Returns the status, and forgets any overflow and, if `flush_too`, any flush that is owed.
  Status take_arrears(bool flush_too);
  // Some of the ledger's keys, as Ledger::standings() goes through them.
  std::vector<std::string> keys_after(std::string& after, size_t count) const;
  // Drops keys that somebody else will delete, and leaves their copies on stand-ins. Keys in doubt stay.
  void forget(std::span<const std::string> keys);

  // The rest are for `state_dir`, and are in repair_journal.cpp.

  journal::ServerId id() const { return id_; }
  // The status for the summary. It also goes to the journal if it has changed, as an ejection does.
  journal::ServerStatus save_status(bool even_if_unchanged = false);
  // The records that make up all that is known here. The lock is held only briefly at a time.
  void describe(const journal::Journal::Add& add);
  // These take up what an earlier process left, in its order, before the server is in use. They write
  // nothing.
  void recall(const journal::ServerStatus& status);
  void recall(const journal::Key& entry, std::shared_ptr<RepairState> stand_in);
  void recall(const journal::Repaired& entry);
  // Ejects the server if it was out. Returns the orphan that stands for writes which were in doubt, or none.
  Ledger::OrphanId resume(const journal::ServerStatus& last, Time now);
  // Whether the summary says that the server has missed changes.
  std::atomic<bool> is_saved_as_behind = false;

 private:
  static journal::ServerId new_id();
  journal::ServerStatus journal_status() const;
  journal::Key journal_key(std::string_view key, const Ledger::Standing& standing) const;
  // These need the lock, and do nothing without a journal.
  void record_status(bool is_ejected);
  void record_status() { record_status(health_.is_ejected()); }
  void record_key(std::string_view key, const Ledger::Standing& standing);

  void overflow(Time now);
  void stay_out(Time now, std::string_view why);
  void request_repair();

  PoolState& pool_;
  Health& health_;
  Leftovers& leftovers_;
  const Synchronized<std::string>& title_;
  const std::function<void()> on_pending_;
  const journal::ServerId id_ = new_id();
  std::atomic<bool> has_pending_ = false;
  std::atomic<bool> is_held_ = false;
  Synchronized<std::shared_ptr<void>> dropped_keys_;

  mutable std::mutex mutex_;  // guards the rest
  Ledger ledger_;
  config::OnOverflow on_overflow_{};
  std::optional<Time> flush_owed_;
  uint64_t flushes_missed_ = 0;
  bool missed_flush_when_removed_ = false;
  bool overflowed_ = false;
  bool is_member_ = false;
  bool warned_of_stale_ = false;
  journal::ServerStatus recorded_{id_};
};

}  // namespace mcring
