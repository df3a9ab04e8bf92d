#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>

#include "config/config.h"
#include "protocol/request.h"
#include "routing/failure.h"
#include "routing/fence.h"
#include "routing/health.h"
#include "routing/ledger.h"
#include "routing/pool_state.h"
#include "security/keyring.h"

namespace mcring::routing {

// What the whole process knows about one server of a pool: whether it is in the rotation, and which of its
// items cannot be trusted. Thread-safe. While all is well, a request only loads atomics that nobody writes.
class Server {
 public:
  // A consistent view, for the medic and for reports.
  struct Chart {
    Health health;
    Duration timeout;
    config::OnOverflow on_overflow;
    size_t debts;
    bool overflowed;  // keys were lost, and the server is out until it has been emptied
    bool draining;
    Ledger::Drain last_drain;
    uint64_t ejections;

    std::string_view state() const {
      if (overflowed) return "overflowed";
      return health.is_ejected() ? "ejected" : "up";
    }
  };

  // `call_medic` is called, from any thread, when the server is ejected or its ledger stops being empty.
  Server(placement::Address address, std::shared_ptr<PoolState> pool, size_t threads,
         std::function<void(Server&)> call_medic);
  // `member` is null for one that has been removed.
  void configure(const config::Pool& pool, const placement::Member* member);

  const placement::Address& address() const { return address_; }
  std::string title() const;
  std::shared_ptr<const security::Keyring> keyring() const;
  bool uses_tls() const { return uses_tls_; }
  telemetry::Counters<telemetry::ServerStat>& counters() { return counters_; }
  PoolState& pool() const { return *pool_; }
  Fence& fence() { return fence_; }
  Chart chart() const;

  // 0 while in the rotation. Otherwise a number that is higher for a later ejection, of any server.
  uint64_t outage() const { return outage_; }
  bool has_debts() const { return has_debts_; }
  Ledger::Standing standing(std::string_view key) const;
  // False from a failure until the next sign of life.
  bool is_answering() const { return answering_; }
  bool speaks_meta() const { return speaks_meta_; }
  // No pool routes to it any more.
  bool is_retired() const { return retired_; }
  void retire() { retired_ = true; }
  // Whether the latest rebalance had to pass it over.
  bool is_unswept() const { return unswept_; }
  void set_unswept(bool unswept) { unswept_ = unswept; }
  // Whether two addresses have turned out to be one memcached.
  bool is_alias_of(const Server& other) const { return machine_ == other.machine_; }
  void become_alias_of(const Server& other) { machine_ = other.machine_.load(); }
  // It is new, or may have restarted. Replicas are checked there for a while.
  void may_lack_items(Time now);
  bool is_refilling(Time now) const { return now < refill_until_.load(); }

  // Returns whether this connection may carry meta commands.
  bool on_version(std::string_view line);
  void on_reply() {
    if (has_failures_) clear_failures();
  }
  void on_failure(Failure why, Time now);
  // Logs why connections to it cannot be set up, once until one has been.
  void complain(const std::string& cause);

  // The copy of this key is not to be served until it has been deleted.
  void distrust(std::string_view key, Time now, Ledger::Drain drain = Ledger::kNoDrain);
  // The same, but never worth an overflow.
  void discard(std::string_view key);
  // A request that certainly did not reach the server. Like a set that memcached itself refuses, one that was
  // to replace or delete the item still takes the old value with it.
  void on_undelivered(const protocol::Request& request, Time now);
  // The key is about to change on a stand-in. That copy is deleted when it stops being the key's home, since
  // a later ring could make the stand-in its owner.
  void lodge(std::string_view key, const std::shared_ptr<Server>& host, Time now);
  // The change has been made, perhaps after that deletion.
  void confirm_lodging(std::string_view key, Server& host) const;
  // If this is the stand-in that has the key, it has become an owner and keeps it.
  void end_lodging(std::string_view key, const Server& host);
  Ledger::Lodgings lodgings() const;
  // It stays out until it has been emptied.
  void on_missed_flush(Time now);
  Ledger::Drain begin_drain();
  void end_drain(Ledger::Drain drain);

  std::vector<Ledger::Debt> due(std::string_view after, size_t count) const;
  void settle(const Ledger::Debt& debt);
  // Ends the outage, unless the ledger has overflowed. `emptied` lifts that, and is the chart from before the
  // server was found to be empty: writes given up since then might still land.
  bool put_back(Time now, const Chart* emptied = nullptr);

 private:
  void clear_failures();
  void eject(Time now, std::string_view why);
  void overflow(Time now);
  void stay_out(Time now, std::string_view why);
  void call_for_repair();

  const placement::Address address_;
  const std::shared_ptr<PoolState> pool_;
  const std::function<void(Server&)> call_medic_;
  telemetry::Counters<telemetry::ServerStat> counters_;

  std::atomic<uint64_t> outage_ = 0;
  std::atomic<bool> has_debts_ = false;
  std::atomic<bool> has_failures_ = false;
  std::atomic<bool> answering_ = true;
  std::atomic<bool> speaks_meta_ = true;
  std::atomic<bool> retired_ = false;
  std::atomic<bool> unswept_ = false;
  std::atomic<bool> uses_tls_ = false;
  std::atomic<uint64_t> machine_;
  std::atomic<Time> refill_until_ = Time();

  Fence fence_;
  mutable std::mutex mutex_;  // guards the rest
  std::string title_;
  std::string complaint_;
  std::shared_ptr<const security::Keyring> keyring_;
  Duration timeout_{};
  config::OnOverflow on_overflow_{};
  Health health_;
  Ledger ledger_;
  bool overflowed_ = false;
  bool is_member_ = false;
  bool warned_of_stale_ = false;
  uint64_t ejections_ = 0;
};

}  // namespace mcring::routing
