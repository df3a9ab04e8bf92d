#include "topology/repair_state.h"

#include "telemetry/log.h"

namespace mcring {
namespace {

// One member of a cluster cannot keep a server out until its orphans have ended, so it enters their keys
// whatever the limit. There are no more of them than there were calls under way.
bool keeps_past_limit(Ledger& ledger, const Health& health, std::string_view key, Ledger::OrphanId orphan) {
  if (orphan == Ledger::kNoOrphan || !health.is_clustered()) return false;
  if (!ledger.add(key, orphan)) ledger.recall(key, {.is_in_doubt = true}, orphan);
  return true;
}

}  // namespace

RepairState::RepairState(PoolState& pool, Health& health, Leftovers& leftovers,
                         const Synchronized<std::string>& title, std::function<void()> on_pending)
    : pool_(pool),
      health_(health),
      leftovers_(leftovers),
      title_(title),
      on_pending_(std::move(on_pending)),
      ledger_(pool.ledger_bytes, pool.journal == nullptr ? Ledger::Observer()
                                                         : std::bind_front(&RepairState::record_key, this)) {}

void RepairState::configure(const config::Pool& pool, bool is_member) {
  const std::lock_guard lock(mutex_);
  is_member_ = is_member;
  on_overflow_ = pool.on_overflow;
  ledger_.set_limit(pool.repair_max_size, std::max<size_t>(pool.servers.size(), 1));
}

RepairState::Status RepairState::status() const {
  const std::lock_guard lock(mutex_);
  // serve_stale is a choice about single keys, and must not undo a flush.
  const bool must_be_emptied = missed_flush_when_removed_ && on_overflow_ == config::OnOverflow::serve_stale;
  const config::OnOverflow policy = must_be_emptied ? config::OnOverflow::stay_out : on_overflow_;
  return {policy,      ledger_.size(),  overflowed_, ledger_.has_orphans(), ledger_.last_orphan(),
          flush_owed_, flushes_missed_, is_held_};
}

Ledger::KeyState RepairState::key_state(std::string_view key) const {
  const std::lock_guard lock(mutex_);
  return overflowed_ && !health_.is_clustered() ? Ledger::KeyState::pending_delete : ledger_.key_state(key);
}

void RepairState::must_delete(std::string_view key, Time now, Ledger::OrphanId orphan) {
  const std::lock_guard lock(mutex_);
  if (keeps_past_limit(ledger_, health_, key, orphan)) return request_repair();
  if (overflowed_) return;
  if (!ledger_.add(key, orphan)) overflow(now);
  request_repair();
}

void RepairState::mark_in_doubt(std::string_view key, Time now, Ledger::OrphanId orphan) {
  const std::lock_guard lock(mutex_);
  if (overflowed_ && !health_.is_clustered()) return;
  if (!ledger_.mark_in_doubt(key, orphan) && !keeps_past_limit(ledger_, health_, key, orphan)) overflow(now);
  request_repair();
}

void RepairState::try_delete(std::string_view key, Time now) {
  const std::lock_guard lock(mutex_);
  if (overflowed_) return;
  ledger_.add(key, Ledger::kNoOrphan) ? request_repair() : leftovers_.mark(now);
}

void RepairState::request_repair() {
  if ((ledger_.size() > 0 || overflowed_) && !has_pending_.exchange(true)) on_pending_();
}

uint64_t RepairState::record_failover_copy(std::string_view key, const std::shared_ptr<RepairState>& stand_in,
                                           Time now) {
  const uint64_t epoch = health_.ejection_epoch();
  std::unique_lock lock(mutex_);
  if (overflowed_) return epoch;
  const std::optional<Ledger::StandIn> replaced = ledger_.add_with_stand_in(key, stand_in);
  if (!replaced) overflow(now);
  request_repair();
  const std::shared_ptr<RepairState> earlier = replaced ? replaced->lock() : nullptr;
  lock.unlock();
  if (earlier && earlier != stand_in) earlier->try_delete(key, now);
  return epoch;
}

void RepairState::trust_stand_in(std::string_view key, const RepairState& stand_in, uint64_t epoch) {
  const std::lock_guard lock(mutex_);
  if (epoch != 0 && epoch == health_.ejection_epoch() && ledger_.stand_in_of(key).lock().get() == &stand_in)
    ledger_.trust_stand_in(key);
}

bool RepairState::trusts(std::string_view key, const RepairState& stand_in) const {
  const std::lock_guard lock(mutex_);
  return ledger_.trusts(key, stand_in);
}

bool RepairState::tracks_stand_ins() const {
  const std::lock_guard lock(mutex_);
  return !overflowed_ && !warned_of_stale_;
}

void RepairState::after_failover_write(std::string_view key, RepairState& stand_in, Time now) const {
  std::unique_lock lock(mutex_);
  const bool untracked = overflowed_ || warned_of_stale_;
  const bool is_recorded =
      health_.is_ejected() && (untracked || ledger_.stand_in_of(key).lock().get() == &stand_in);
  lock.unlock();
  if (untracked) stand_in.leftovers_.mark(now);
  if (!is_recorded) stand_in.try_delete(key, now);
}

bool RepairState::forget_failover_copy(std::string_view key, const RepairState& stand_in) {
  const std::lock_guard lock(mutex_);
  const bool has_key = ledger_.stand_in_of(key).lock().get() == &stand_in;
  if (has_key) ledger_.forget_stand_in(key);
  return has_key;
}

void RepairState::for_each_failover_copy(
    const std::function<void(const std::string&, RepairState&)>& visit) const {
  constexpr size_t kKeysUnderOneLock = 256;
  std::string after;
  do {
    std::unique_lock lock(mutex_);
    const Ledger::FailoverCopies some = ledger_.failover_copies(after, kKeysUnderOneLock);
    lock.unlock();
    for (const auto& [key, weak] : some) {
      if (const std::shared_ptr<RepairState> stand_in = weak.lock()) visit(key, *stand_in);
    }
  } while (!after.empty());
}

void RepairState::stay_out(Time now, std::string_view why) {
  if (ledger_.size() > 0) pool_.strays_at = now;
  if (!std::exchange(overflowed_, true)) dropped_keys_.set(ledger_.clear());
  health_.eject(now, why);
  record_status();
}

void RepairState::hold(Time now) {
  const std::lock_guard lock(mutex_);
  is_held_ = true;
  health_.eject(now, "an operator has asked for it");
  record_status();
}

void RepairState::release() {
  const std::lock_guard lock(mutex_);
  is_held_ = false;
  health_.forget_flaps();
  record_status();
}

void RepairState::on_flush() {
  const std::lock_guard lock(mutex_);
  ledger_.on_flush();
}

// A removed server may have been put to other use, so the proxy does not flush it.
void RepairState::on_missed_flush(Time due, Time now) {
  constexpr std::string_view kWhy = "it missed a flush_all";
  const std::lock_guard lock(mutex_);
  if (!is_member_) {
    missed_flush_when_removed_ = true;
    return stay_out(now, kWhy);
  }
  flush_owed_ = std::min(due, flush_owed_.value_or(due));
  ++flushes_missed_;
  health_.eject(now, kWhy);
  record_status();
}

void RepairState::acknowledge_flush(const Status& before) {
  const std::lock_guard lock(mutex_);
  if (before.flushes_missed == flushes_missed_) flush_owed_.reset();
  record_status();
}

void RepairState::overflow(Time now) {
  if (on_overflow_ == config::OnOverflow::serve_stale) {
    if (!std::exchange(warned_of_stale_, true)) {
      log::warning("{} has missed more writes than repair.max_size can record, and may serve old values",
                   title_.get());
    }
    return;
  }
  if (health_.is_clustered()) {
    overflowed_ = true;  // The leader is told, and says what comes of it.
    return record_status();
  }
  stay_out(now, "repair ledger overflowed");
  if (!is_member_) {
    return log::notice(
        "{} has been removed, and has missed too many writes to be used again until it has been emptied",
        title_.get());
  }
  log::error("{} has missed more writes than repair.max_size can record: its ledger overflowed, and it {}",
             title_.get(),
             on_overflow_ == config::OnOverflow::flush ? "will be flushed before it returns"
                                                       : "stays out until it is restarted empty or flushed");
}

void RepairState::on_undelivered(const protocol::Request& request, Time now) {
  if (request.effect == protocol::Effect::overwrite && !health_.is_clustered())
    record_failover_copy(request.key, nullptr, now);
}

Ledger::OrphanId RepairState::add_orphan() {
  const std::lock_guard lock(mutex_);
  const Ledger::OrphanId orphan = ledger_.add_orphan();
  record_status();
  return orphan;
}

void RepairState::remove_orphan(Ledger::OrphanId orphan) {
  const std::lock_guard lock(mutex_);
  ledger_.remove_orphan(orphan);
  record_status();
}

std::vector<Ledger::PendingDelete> RepairState::pending(std::string_view after, size_t count) const {
  const std::lock_guard lock(mutex_);
  return ledger_.pending(after, count);
}

void RepairState::acknowledge(const Ledger::PendingDelete& deletion, Time now) {
  std::unique_lock lock(mutex_);
  const size_t before = ledger_.size();
  const std::shared_ptr<RepairState> stand_in = ledger_.acknowledge(deletion).lock();
  // If this record were lost, a restart would delete what is stored under the key from now on.
  if (pool_.journal != nullptr && ledger_.size() < before)
    pool_.journal->add(journal::Repaired{id_, deletion.key});
  has_pending_ = ledger_.size() > 0 || overflowed_;
  lock.unlock();
  if (stand_in) stand_in->try_delete(deletion.key, now);
}

RepairState::Status RepairState::take_arrears(bool flush_too) {
  const std::lock_guard lock(mutex_);
  Status taken{.overflowed = std::exchange(overflowed_, false)};
  if (flush_too) taken.flush_owed = std::exchange(flush_owed_, std::nullopt);
  if (std::exchange(missed_flush_when_removed_, false)) taken = {.flush_owed = Time()};
  has_pending_ = ledger_.size() > 0;
  record_status();
  return taken;
}

std::vector<std::string> RepairState::keys_after(std::string& after, size_t count) const {
  std::vector<std::string> keys;
  const std::lock_guard lock(mutex_);
  for (auto& [key, standing] : ledger_.standings(after, count)) keys.push_back(std::move(key));
  return keys;
}

void RepairState::forget(std::span<const std::string> keys) {
  for (const std::string& key : keys) {
    const std::lock_guard lock(mutex_);
    if (ledger_.key_state(key) != Ledger::KeyState::pending_delete) continue;
    ledger_.erase(key);
    if (pool_.journal != nullptr) pool_.journal->add(journal::Repaired{id_, key});
    has_pending_ = ledger_.size() > 0 || overflowed_;
  }
}

bool RepairState::try_restore(Time now, const Status* emptied) {
  std::unique_lock lock(mutex_);
  const bool is_emptied =
      emptied != nullptr && !emptied->has_orphans && emptied->last_orphan == ledger_.last_orphan();
  if (is_held_ || flush_owed_ || (overflowed_ && !is_emptied)) return false;
  overflowed_ = warned_of_stale_ = missed_flush_when_removed_ = false;
  has_pending_ = ledger_.size() > 0;
  ledger_.end_outage();
  record_status(/*is_ejected=*/false);  // This comes first, since requests go by health_ without the lock.
  health_.restore(now);
  lock.unlock();
  if (health_.is_clustered()) return true;  // Stand-ins serve until the cluster says otherwise.
  for_each_failover_copy([this, now](const std::string& key, RepairState& stand_in) {
    if (forget_failover_copy(key, stand_in)) stand_in.try_delete(key, now);
  });
  return true;
}

}  // namespace mcring
