#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>

#include "coherence/cas_fence.h"
#include "coherence/ledger.h"
#include "config/config.h"
#include "protocol/release.h"
#include "protocol/request.h"
#include "security/keyring.h"
#include "topology/ejection_policy.h"
#include "topology/failure.h"
#include "topology/identity.h"
#include "topology/lacked_commands.h"
#include "topology/pool_state.h"

namespace mcring {

// What the whole process knows about one server of a pool: whether it is in the rotation, and which of its
// items cannot be trusted. Thread-safe. While all is well, a request only loads atomics that nobody writes.
class Server {
 public:
  // A consistent view, for the medic and for reports.
  struct Status {
    EjectionPolicy health;
    Duration timeout;
    config::OnOverflow on_overflow;
    size_t pending;
    bool overflowed;  // keys were lost, and the server is out until it has been emptied
    bool has_orphans;
    Ledger::OrphanId last_orphan;
    uint64_t ejections;
    std::optional<Time> flush_owed;  // when the earliest flush_all that it missed was to take effect
    uint64_t flushes_missed;

    std::string_view state() const {
      if (overflowed) return "overflowed";
      return health.is_ejected() ? "ejected" : "up";
    }
  };

  // `wake_monitor` is called, from any thread, when the server is ejected or its ledger stops being empty.
  Server(placement::Address address, std::shared_ptr<PoolState> pool, size_t threads,
         std::function<void(Server&)> wake_monitor);
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;
  ~Server();

  // `member` is null for one that has been removed.
  void configure(const config::Pool& pool, const placement::Member* member);

  const placement::Address& address() const { return address_; }
  std::string title() const;
  std::shared_ptr<const security::Keyring> keyring() const;
  bool uses_tls() const { return uses_tls_; }
  telemetry::Counters<telemetry::ServerStat>& counters() { return counters_; }
  PoolState& pool() const { return *pool_; }
  CasFence& fence() { return fence_; }
  Status status() const;

  // 0 while in the rotation. Otherwise a number that is higher for a later ejection, of any server.
  uint64_t ejection_epoch() const { return epoch_; }
  bool is_ejected() const { return epoch_ != 0; }
  bool has_pending() const { return has_pending_; }
  Ledger::KeyState key_state(std::string_view key) const;
  // False from a failure until the next sign of life.
  bool is_answering() const { return answering_; }
  // Until it has answered `version`, those of the release that the proxy itself speaks.
  protocol::Features features() const { return features_; }
  bool lacks(protocol::Command command, Time now) const { return lacked_.contains(command, now); }
  // It has once run out of memory for a reply, and thrown others away.
  bool drops_replies() const { return drops_replies_; }
  // No pool routes to it any more.
  bool is_retired() const { return retired_; }
  void retire() { retired_ = true; }
  // Whether the latest rebalance had to pass it over.
  bool was_skipped() const { return skipped_; }
  void set_skipped(bool unswept) { skipped_ = unswept; }
  // Whether two addresses have turned out to be one memcached.
  bool is_alias_of(const Server& other) const { return identity_.process() == other.identity_.process(); }
  Identity& identity() { return identity_; }
  const Identity& identity() const { return identity_; }
  // It is new, or may have restarted. Replicas are checked there for a while.
  void may_lack_items(Time now);
  bool is_refilling(Time now) const { return now < refill_until_.load(); }

  // Returns the features of the process that sent this answer to `version`.
  protocol::Features on_version(std::string_view line);
  void on_commands_answered(uint32_t commands) { lacked_.on_answered(commands); }
  // See LackedCommands::on_closed().
  bool may_lack(uint32_t commands, Time now) { return lacked_.on_closed(commands, now); }
  void on_replies_dropped();
  // A connection to it has ended, for whatever reason.
  void may_have_restarted(Time now);
  void on_address_changed();
  void on_reply() {
    if (has_failures_) clear_failures();
  }
  // See EjectionPolicy::on_failure().
  void on_failure(Failure why, Time began, Time now);
  // Logs why connections to it cannot be set up, once until one has been.
  void warn_once(const std::string& cause);

  // The copy of this key is not to be served until it has been deleted.
  void must_delete(std::string_view key, Time now, Ledger::OrphanId orphan = Ledger::kNoOrphan);
  // See Ledger::mark_in_doubt().
  void mark_in_doubt(std::string_view key, Time now, Ledger::OrphanId orphan);
  // Queues a best-effort delete. If the ledger is full, the delete is dropped and the server stays in.
  void try_delete(std::string_view key);
  // A request that certainly did not reach the server. Like a set that memcached itself refuses, one that was
  // to replace or delete the item still takes the old value with it.
  void on_undelivered(const protocol::Request& request, Time now);
  // The key is about to change on a stand-in. That copy is deleted when it stops being the key's home, since
  // a later ring could make the stand-in its owner.
  // Returns epoch().
  uint64_t record_failover_copy(std::string_view key, const std::shared_ptr<Server>& stand_in, Time now);
  // See Ledger::trust_stand_in(). Does nothing if the outage that record_failover_copy() returned has ended.
  void trust_stand_in(std::string_view key, const Server& stand_in, uint64_t epoch);
  bool trusts(std::string_view key, const Server& stand_in) const;
  // False once its ledger has overflowed in this outage.
  bool tracks_stand_ins() const;
  // The change has been made, perhaps after that deletion.
  void after_failover_write(std::string_view key, Server& stand_in) const;
  // If this is the stand-in that has the key, it has become an owner and keeps it.
  // Returns whether it was.
  bool forget_failover_copy(std::string_view key, const Server& stand_in);
  // Visits each key that has a stand-in. The mutex is held only briefly at a time, and never during a visit.
  void for_each_failover_copy(const std::function<void(const std::string&, Server&)>& visit) const;
  // A flush_all is about to be sent to the pool's servers.
  void on_flush();
  // A member stays out until the flush has been carried out, and a removed server until it has been emptied.
  void on_missed_flush(Time due, Time now);
  // `before` is the chart from before the flush was sent.
  void acknowledge_flush(const Status& before);
  // Frees the keys that an overflow has dropped, which takes too long for a worker.
  void free_dropped_keys();
  Ledger::OrphanId add_orphan();
  void remove_orphan(Ledger::OrphanId orphan);

  std::vector<Ledger::PendingDelete> pending(std::string_view after, size_t count) const;
  void acknowledge(const Ledger::PendingDelete& deletion);
  // Ends the outage, unless a flush is owed or the ledger has overflowed. `emptied` lifts an overflow, and is
  // the chart from before the server was found to be empty: writes given up since then might still land.
  bool restore(Time now, const Status* emptied = nullptr);

 private:
  void clear_failures();
  void eject(Time now, std::string_view why);
  void overflow(Time now);
  void stay_out(Time now, std::string_view why);
  void request_repair();
  void apply_features();

  const placement::Address address_;
  const std::shared_ptr<PoolState> pool_;
  const std::function<void(Server&)> wake_monitor_;
  telemetry::Counters<telemetry::ServerStat> counters_;

  std::atomic<uint64_t> epoch_ = 0;
  std::atomic<bool> has_pending_ = false;
  std::atomic<bool> has_failures_ = false;
  std::atomic<bool> answering_ = true;
  std::atomic<protocol::Features> features_ = protocol::Features(protocol::kOwnRelease);
  std::atomic<bool> drops_replies_ = false;
  std::atomic<bool> retired_ = false;
  std::atomic<bool> skipped_ = false;
  std::atomic<bool> uses_tls_ = false;
  std::atomic<Time> refill_until_ = Time();

  LackedCommands lacked_;
  Identity identity_;
  CasFence fence_;
  mutable std::mutex mutex_;  // guards the rest
  std::string title_;
  std::string last_warning_;
  std::shared_ptr<const security::Keyring> keyring_;
  Duration timeout_{};
  config::OnOverflow on_overflow_{};
  std::optional<bool> server_meta_;
  std::vector<std::string_view> copying_settings_;  // the pool's keys that need Feature::copying
  std::optional<std::string> version_line_;
  std::vector<std::string> shortcomings_;  // as last logged
  EjectionPolicy health_;
  Ledger ledger_;
  std::shared_ptr<void> dropped_keys_;
  std::optional<Time> flush_owed_;
  uint64_t flushes_missed_ = 0;
  bool missed_flush_when_removed_ = false;
  bool overflowed_ = false;
  bool is_member_ = false;
  bool warned_of_stale_ = false;
  uint64_t ejections_ = 0;
};

}  // namespace mcring
