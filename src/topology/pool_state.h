#pragma once

#include <atomic>

#include "coherence/flush_gate.h"
#include "coherence/key_locks.h"
#include "coherence/key_versions.h"
#include "coherence/lease_state.h"
#include "journal/journal.h"
#include "protocol/commands.h"
#include "runtime/synchronized.h"
#include "telemetry/counters.h"
#include "telemetry/metrics.h"
#include "topology/failure.h"
#include "topology/fleet_stats.h"
#include "topology/hot_keys.h"
#include "topology/rebalance_progress.h"

namespace mcring {

using telemetry::PoolStat;
using telemetry::ServerStat;

// What came of one command, or of one key of a retrieval.
enum class Outcome : uint8_t { hit, miss, ok, declined, error, bad_request };
constexpr std::string_view kOutcomeNames[] = {"hit", "miss", "ok", "declined", "error", "bad_request"};

enum class OutcomeCell : size_t { count_ = std::size(protocol::kCommands) * std::size(kOutcomeNames) };
constexpr OutcomeCell cell_of(protocol::Command command, Outcome outcome) {
  return OutcomeCell{static_cast<size_t>(command) * std::size(kOutcomeNames) + static_cast<size_t>(outcome)};
}

// What a pool keeps through reloads.
struct PoolState {
  explicit PoolState(size_t threads, journal::Journal* shared_journal = nullptr)
      : journal(shared_journal),
        counters(threads),
        outcomes(threads),
        failures(threads),
        latencies(threads),
        batch_sizes(threads),
        hot_keys(threads) {}

  void commit_journal() const {
    if (journal != nullptr) journal->commit();
  }

  journal::Journal* const journal;  // null without state_dir
  telemetry::Counters<telemetry::PoolStat> counters;
  telemetry::Counters<OutcomeCell> outcomes;
  telemetry::Counters<Failure> failures;    // `none` counts a server's own SERVER_ERROR for a read
  telemetry::Histogram<5, 19> latencies;    // microseconds, from 32 to 4 s
  telemetry::Histogram<0, 11> batch_sizes;  // calls in one write to a server
  std::atomic<uint64_t> ejections = 0;
  std::atomic<uint64_t> failed_discoveries = 0;
  // routing::History::edits as of the latest scan that left the pool no key of a window.
  std::atomic<uint64_t> handed_over = 0;
  std::atomic<size_t> ledger_bytes = 0;
  std::atomic<Time> refill_until = Time();     // the latest time until which one of its servers is refilling
  std::atomic<Time> flush_due = Time();        // when the latest flush_all takes effect
  std::atomic<Time> saved_flush_due = Time();  // the same, as state_dir was last told
  std::atomic<Time> strays_at = Time::min();   // when a ledger last forgot which stand-ins have copies
  // Never too low: removed servers count until they are freed.
  std::atomic<size_t> servers_in_rotation = 0;
  std::atomic<bool> clients_choose_cas = false;  // Some client has used the meta flag E.
  std::atomic<bool> has_missed_deletes = false;  // It was to get some before DNS had named any server.
  alignas(64) KeyVersions versions;
  KeyLocks locks;
  HotKeys hot_keys;
  FlushGate flush_gate;
  LeaseState lease;  // only in a cluster
  Synchronized<RebalanceProgress> rebalance;
  FleetStats fleet_stats;
};

}  // namespace mcring
