// How a RepairState is written to the journal, and taken up from it after a restart.
#include "topology/repair_state.h"

namespace mcring {

journal::ServerId RepairState::new_id() {
  static std::atomic<journal::ServerId> last = journal::kNoServer;
  return ++last;
}

journal::ServerStatus RepairState::journal_status() const {
  return {.server = id_,
          .is_ejected = health_.is_ejected(),
          .is_held = is_held_,
          .has_overflowed = overflowed_,
          .missed_flush_when_removed = missed_flush_when_removed_,
          .has_orphans = ledger_.has_orphans(),
          .flush_owed = flush_owed_ ? pool_.journal->clock.to_unix(*flush_owed_) : 0};
}

journal::Key RepairState::journal_key(std::string_view key, const Ledger::Standing& standing) const {
  return {id_, standing.stand_in ? standing.stand_in->id_ : journal::kNoServer, standing.is_trusted,
          standing.is_in_doubt, key};
}

void RepairState::record_status(bool is_ejected) {
  if (pool_.journal == nullptr) return;
  journal::ServerStatus status = journal_status();
  status.is_ejected = is_ejected;
  if (std::exchange(recorded_, status) != status) pool_.journal->add(status);
}

void RepairState::record_key(std::string_view key, const Ledger::Standing& standing) {
  using Urgency = journal::Journal::Urgency;
  record_status();
  // A key is in the journal before its stand-in is trusted, so that record adds nothing but hits.
  const bool only_trusts = standing.is_trusted && !standing.is_in_doubt;
  pool_.journal->add(journal_key(key, standing), only_trusts ? Urgency::soon : Urgency::before_use);
}

journal::ServerStatus RepairState::save_status(bool even_if_unchanged) {
  const std::lock_guard lock(mutex_);
  if (even_if_unchanged && recorded_ != journal::ServerStatus{id_}) pool_.journal->add(recorded_);
  record_status();
  journal::ServerStatus status = recorded_;
  status.has_keys = ledger_.size() > 0;
  // Under the lock, no key can be added between the look at the ledger and this.
  if (!status.is_behind()) is_saved_as_behind = false;
  return status;
}

void RepairState::describe(const journal::Journal::Add& add) {
  constexpr size_t kKeysUnderOneLock = 256;
  std::unique_lock lock(mutex_);
  record_status();
  const journal::ServerStatus status = recorded_;
  lock.unlock();
  add(status);
  std::string after;
  do {
    lock.lock();
    const auto some = ledger_.standings(after, kKeysUnderOneLock);
    lock.unlock();
    for (const auto& [key, standing] : some) add(journal_key(key, standing));
  } while (!after.empty());
}

void RepairState::recall(const journal::ServerStatus& status) {
  const std::lock_guard lock(mutex_);
  if (status.has_overflowed) ledger_.clear();
  if (!status.is_ejected) ledger_.end_outage();
}

void RepairState::recall(const journal::Key& entry, std::shared_ptr<RepairState> stand_in) {
  const std::lock_guard lock(mutex_);
  if (entry.is_in_doubt && !ledger_.has_orphans()) ledger_.add_orphan();
  ledger_.recall(entry.key, {std::move(stand_in), entry.is_trusted, entry.is_in_doubt},
                 ledger_.last_orphan());
}

void RepairState::recall(const journal::Repaired& entry) {
  const std::lock_guard lock(mutex_);
  ledger_.erase(entry.key);
}

Ledger::OrphanId RepairState::resume(const journal::ServerStatus& last, Time now) {
  const std::lock_guard lock(mutex_);
  is_held_ = last.is_held;
  overflowed_ = last.has_overflowed;
  missed_flush_when_removed_ = last.missed_flush_when_removed;
  if (last.flush_owed != 0) {
    flush_owed_ = pool_.journal->clock.from_unix(last.flush_owed);
    pool_.flush_due = std::max(pool_.flush_due.load(), *flush_owed_);
  }
  if (last.is_ejected || is_held_ || overflowed_ || flush_owed_) {
    health_.eject(now, is_held_ ? "an operator had asked for it" : "it was out before the restart");
  } else {
    ledger_.end_outage();
  }
  request_repair();
  if (!last.has_orphans) {
    ledger_.remove_orphan(ledger_.last_orphan());
    return Ledger::kNoOrphan;
  }
  return ledger_.has_orphans() ? ledger_.last_orphan() : ledger_.add_orphan();
}

}  // namespace mcring
