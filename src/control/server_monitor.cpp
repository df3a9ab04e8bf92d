#include "control/server_monitor.h"

#include "backend/internal_call.h"
#include "control/fence_check.h"
#include "telemetry/log.h"

namespace mcring {
namespace {

constexpr size_t kBatch = 256;
constexpr int kPassesWhileOut = 3;

// The pause between steps that should follow each other closely.
Duration short_pause(const Server& server) {
  return std::min<Duration>(server.health.probe_interval(), 100ms);
}

// A repair also deletes the stand-ins' copies, so in a cluster it waits for the return to begin.
bool may_repair(const Server& server) { return server.phase() != Phase::out; }

}  // namespace

void ServerMonitor::start() {
  if (tasks_.empty()) tasks_.spawn(run());
  if (checks_.empty() && server_->leftovers.is_questioned())
    checks_.spawn(check_fences(context_, server_, dial_));
}

Task<> ServerMonitor::run() {
  Backend backend(context_, server_, dial_);
  while (server_->is_ejected() || server_->repair.has_pending() || server_->is_unlisted ||
         server_->is_watched()) {
    backend.reconfigure(server_->timeout);
    backend.housekeep();
    server_->repair.free_dropped_keys();

    Duration pause = 0s;
    if (!server_->health.is_ejected()) {
      pause = co_await tend(backend);
    } else if (server_->repair.is_held() || server_->is_unlisted) {
      pause = short_pause(*server_);
    } else if (const Duration held_out = server_->health.first_probe() - context_.now(); held_out > 0s) {
      // It sleeps in steps, since a reload may shorten the wait.
      pause = std::min<Duration>(held_out, 1s);
    } else if (!co_await try_restore(backend)) {
      pause = server_->health.probe_interval();
    }
    if (pause > 0s) co_await Sleep(context_.scheduler, pause);
  }
  if (std::exchange(repaired_, 0) > kBatch || emptying_.reset()) memory::return_free_pages();
}

// One round of work for a server that is in the rotation. Returns how long to pause before the next.
Task<Duration> ServerMonitor::tend(Backend& backend) {
  if (server_->is_unlisted) {
    const Time asked_at = context_.now();
    const bool has_answered = co_await probe(backend);
    if (has_answered) server_->answered_at = asked_at;
    if (!has_answered || !server_->repair.has_pending()) co_return short_pause(*server_);
  }
  if (server_->is_watched() && (!server_->health.is_answering() || context_.now() >= next_probe_)) {
    next_probe_ = context_.now() + server_->health.probe_interval();
    if (!co_await probe(backend)) co_return short_pause(*server_) / 10;
  }
  if (!server_->repair.has_pending() || !may_repair(*server_)) co_return short_pause(*server_);
  // Keys that are left after a pass wait for an orphan. Its time runs only while the server is known to
  // answer, so the server is probed meanwhile.
  const size_t before = repaired_;
  bool alive = co_await repair(backend);
  const bool stuck = repaired_ == before && server_->repair.has_pending();
  if (alive && stuck) alive = co_await probe(backend);
  if (!alive) co_return short_pause(*server_);
  co_return stuck ? short_pause(*server_) / 10 : Duration();
}

Task<bool> ServerMonitor::try_restore(Backend& backend) {
  // The pause lets a server that has just thawed work off what its other connections hold.
  if (!co_await probe(backend)) co_return false;
  co_await Sleep(context_.scheduler, short_pause(*server_));
  if (!co_await probe(backend)) co_return false;

  if (const RepairState::Status status = server_->repair.status(); status.flush_owed) {
    if (!co_await catch_up_on_flush(backend, status)) co_return false;
  }
  if (const RepairState::Status status = server_->repair.status(); status.overflowed) {
    // In a cluster, the leader is told of the overflow and deals with it.
    if (status.has_orphans || server_->health.is_clustered()) co_return false;
    const bool is_emptied = co_await emptying_.check(backend, status.on_overflow,
                                                     server_->health.ejected_at(), status.last_orphan);
    if (!is_emptied) co_return false;
    emptying_.reset();
    co_return server_->try_restore(context_.now(), &status);
  }
  // Writes keep adding to the ledger while the server is out, so waiting for it to be empty might never end.
  // After a few passes the server returns anyway, and send_direct() withholds the keys that are left.
  for (int pass = 0; pass == 0 || (pass < kPassesWhileOut && server_->repair.status().pending > kBatch);
       ++pass) {
    if (!co_await repair(backend)) co_return false;
  }
  co_return server_->try_restore(context_.now());
}

// Sends the flush that has come due, if one has, and then the one that is still to come, if there is one.
Task<bool> ServerMonitor::catch_up_on_flush(Backend& backend, RepairState::Status status) {
  const Time now = context_.now();
  std::vector<int64_t> delays;
  if (status.flush_owed <= now) delays.push_back(0);
  if (const Duration left = server_->pool().flush_due.load() - now; left > 0s || delays.empty())
    delays.push_back(std::max<int64_t>(left / 1s, 0));
  for (const int64_t delay : delays) {
    const int64_t exptime = delay > protocol::kLongestRelative ? context_.process.unix_time() + delay : delay;
    Call flush{.request = {.command = Command::flush_all, .exptime = exptime}};
    if (co_await ask(backend, flush)) {
      log::notice("{} has been sent the flush_all that it missed", server_->title());
    } else if (flush.has_reply() || flush.failure == Failure::unsupported) {
      // The server would have refused the client's flush too, and the client was told that it was incomplete.
      log::warning("{} refuses the flush_all that it missed, and keeps its items", server_->title());
    } else {
      co_return false;
    }
  }
  server_->repair.acknowledge_flush(status);
  co_return true;
}

// During a handover the ledger has keys that only moved away, perhaps to another address of this same server.
// Those must not be deleted, so the repair waits for the search for aliases.
Task<> ServerMonitor::await_identity() {
  const auto is_settled = [this] {
    const std::shared_ptr<const PoolSnapshot> snapshot = snapshot_.lock();
    return server_->is_identity_settled() || !snapshot || snapshot->previous_rings.empty();
  };
  co_await poll_until(context_.scheduler, server_->timeout.load() + 1s, is_settled);
}

bool ServerMonitor::has_moved_to_alias(std::string_view key) const {
  const std::shared_ptr<const PoolSnapshot> snapshot = snapshot_.lock();
  if (!server_->identity.has_alias() || !snapshot || !snapshot->placement) return false;
  const auto is_alias = [&](const Location& copy) {
    const std::shared_ptr<Server>& owner = snapshot->known[copy.target.owner];
    return owner != server_ && copy.target.is_home() && owner->is_alias_of(*server_);
  };
  return std::ranges::any_of(snapshot->copies_of(key), is_alias);
}

// One pass through the ledger, which ends even while keys are being added. False if the server fails.
Task<bool> ServerMonitor::repair(Backend& backend) {
  if (!server_->health.is_answering()) {
    const bool is_alive = co_await probe(backend);
    if (!is_alive) co_return false;
  }
  co_await await_identity();
  std::string after;
  for (size_t batches = server_->repair.status().pending / kBatch + 1; batches > 0; --batches) {
    const std::vector<Ledger::PendingDelete> batch = server_->repair.pending(after, kBatch);
    if (batch.empty() || !may_repair(*server_)) break;
    std::vector<Call> calls(batch.size());
    CallGroup group(context_);
    for (size_t i = 0; i < batch.size(); ++i) {
      if (!batch[i].needs_delete || has_moved_to_alias(batch[i].key)) continue;
      calls[i].request = protocol::deletion_of(batch[i].key);
      // If this delete lands late it can only cause a miss, so it need not be tracked as a write.
      calls[i].request.effect = Effect::none;
      group.ask(backend, calls[i]);
    }
    co_await group;
    for (size_t i = 0; i < batch.size(); ++i) {
      // A key that the server cannot be asked to delete cannot be read from it either. A key that it fails to
      // delete stays in the ledger, and does not keep the server out.
      if (calls[i].failure != Failure::none && !is_unsupported(calls[i].failure)) co_return false;
      if (calls[i].code == Code::server_error) continue;
      server_->repair.acknowledge(batch[i], context_.now());
      ++repaired_;
    }
    after = batch.back().key;
  }
  co_return true;
}

}  // namespace mcring
