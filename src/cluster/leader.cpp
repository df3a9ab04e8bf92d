#include "cluster/leader.h"

#include "telemetry/log.h"

namespace mcring::cluster {
namespace {

using Field = Etcd::Condition::Field;

// etcd takes 128 operations in one transaction.
constexpr size_t kMostAtOnce = 50;
constexpr int kLeasesToApply = 3;
constexpr int kLeasesToRepair = 24;
constexpr int kLeasesToForget = 120;

void log_lost_ledgers(const View& before, const View& after) {
  for (const auto& [name, pool] : after.pools) {
    for (const auto& [address, server] : pool.servers) {
      if (!server.lost_ledger || before.pools.at(name).server(address).lost_ledger) continue;
      log::error("pool {}: server {} has missed changes that no ledger lists, so repair.on_overflow applies",
                 name, address);
    }
  }
}

}  // namespace

Leader::Leader(Seat& seat, Etcd::Revision term, Etcd::LeaseId lease, uint64_t& expulsions)
    : seat_(seat), term_(term), lease_(lease), expulsions_(expulsions), signal_(seat.context.scheduler) {
  tasks_.spawn(run());
}

Task<> Leader::run() {
  while (!wants_to_resign_) {
    // Some releases of etcd can lose a watch's events, so all is read afresh now and then.
    if (!watch_ || seat_.now() >= std::max(loaded_, published_) + seat_.settings.lease) co_await load();
    if (watch_ && view_ && seen_ >= awaited_ && !has_met_newer_) {
      if (members_.have_applied(view_->number, seat_.now())) {
        const bool is_tidy = co_await clear_up();
        if (is_tidy) co_await take_turn();
      }
      if (seat_.now() >= next_roll_) {
        co_await expel_stuck_members();
        co_await call_roll();
      }
    }
    co_await signal_.until(seat_.now() + seat_.tick());
  }
}

Task<> Leader::load() {
  watch_.reset();
  Etcd::Txn reading;
  reading.reads.push_back({seat_.keys.live(), true});
  const std::optional<Etcd::Result> result = co_await seat_.commit(std::move(reading));
  if (!result) co_return;
  const Members before = std::exchange(members_, {});
  notes_.clear();
  view_.reset();
  for (const Etcd::Entry& entry : result->entries) take(entry);
  members_.keep_times_of(before);
  loaded_ = seat_.now();
  seen_ = awaited_ = result->revision;
  const auto on_events = [this](const std::vector<Etcd::Entry>& entries) {
    for (const Etcd::Entry& entry : entries) take(entry);
    signal_.notify();
  };
  watch_ = seat_.etcd.watch(seat_.keys.live(), result->revision, {on_events, [this] { watch_.reset(); }});
}

void Leader::take(const Etcd::Entry& entry) {
  const Keys& keys = seat_.keys;
  seen_ = entry.modified;
  try {
    if (entry.key.starts_with(keys.records())) {
      take_record(entry);
    } else if (entry.key.starts_with(keys.leases())) {
      members_.set_lease(entry.key.substr(keys.leases().size()), entry.is_deleted() ? 0 : entry.lease,
                         seat_.now());
    } else if (entry.key.starts_with(keys.notes()) && entry.is_deleted()) {
      notes_.erase(entry.key);
    } else if (entry.key.starts_with(keys.notes())) {
      (notes_[entry.key] = {entry.modified}).note = Reader::note(entry.value);
    } else if (entry.key == keys.view()) {
      view_.reset();
      if (std::exchange(view_revision_, entry.modified) != entry.modified) view_seen_ = seat_.now();
      if (!entry.is_deleted()) view_ = reader_.view(entry.value);
    }
  } catch (const Unreadable& error) {
    refuse(entry, error);
  }
}

// A record that cannot be read has applied no view, so its member is expelled in the end, and writes another.
void Leader::take_record(const Etcd::Entry& entry) {
  const std::string id = entry.key.substr(seat_.keys.records().size());
  const Record blank{id, seat_.settings.lease};
  if (entry.is_deleted()) return members_.set_record(id, blank, 0, seat_.now());
  try {
    members_.set_record(id, reader_.record(entry.value), entry.modified, seat_.now());
  } catch (const Unreadable&) {
    members_.set_record(id, blank, entry.modified, seat_.now());
    throw;
  }
}

void Leader::refuse(const Etcd::Entry& entry, const Unreadable& error) {
  log::error("cluster: {} in etcd {}{}", entry.key, error.what(),
             error.is_newer ? "; leaving the lead to a newer release" : "");
  has_met_newer_ |= error.is_newer;
  wants_to_resign_ |= error.is_newer;
}

Task<> Leader::call_roll() {
  if (!view_) co_return;
  next_roll_ = seat_.now() + 2 * seat_.tick();
  const bool is_slow = seat_.now() >= view_seen_ + 2 * seat_.tick();
  Roll roll = members_.roll(*view_, is_slow ? members_.lagging(view_->number, seat_.now(), true)
                                            : std::vector<const Members::Member*>());
  roll.leader = seat_.name;
  if (roll == roll_) co_return;
  Etcd::Txn txn;
  txn.conditions.push_back({seat_.keys.leader(), Field::created, term_});
  txn.puts.push_back({seat_.keys.leader(), encode(roll), lease_});
  const std::optional<Etcd::Result> result = co_await seat_.commit(std::move(txn));
  // A write that got no answer may have landed, so the next roll is written whatever it says.
  roll_ = result ? std::move(roll) : Roll();
}

Task<> Leader::expel_stuck_members() {
  if (!view_ || !watch_ || seen_ < awaited_) co_return;
  std::vector<Etcd::LeaseId> stuck;
  for (const Members::Member* member : members_.lagging(view_->number, seat_.now(), true)) {
    const int leases = member->record.applied == view_->number ? kLeasesToRepair : kLeasesToApply;
    if (member->lease == 0 ||
        seat_.now() < std::max(view_seen_, member->since) + leases * seat_.settings.lease)
      continue;
    log::warning("cluster: {} is holding up view {}, so its lease is revoked", member->record.name,
                 view_->number);
    stuck.push_back(member->lease);
  }
  for (const Etcd::LeaseId lease : stuck) {
    const bool is_revoked = co_await seat_.etcd.revoke(lease, seat_.patience());
    expulsions_ += is_revoked ? 1 : 0;
  }
}

// Deals with members that have gone and with notes, which come before any step. True if there were none.
Task<bool> Leader::clear_up() {
  std::vector<std::string> gone = members_.gone(seat_.now());
  if (!view_ || (gone.empty() && notes_.empty())) co_return true;
  View next = *view_;
  Etcd::Txn txn;
  gone.resize(std::min(gone.size(), kMostAtOnce));
  for (const std::string& id : gone) {
    const Members::Member& member = members_.all().at(id);
    log::warning("cluster: {} has gone without leaving", member.record.name);
    mark_lost_ledgers(next, member.record);
    txn.conditions.push_back({seat_.keys.records() + id, Field::modified, member.revision});
    txn.deletes.push_back({seat_.keys.records() + id});
  }
  std::map<Etcd::Revision, std::string> in_order;
  for (const auto& [key, pending] : notes_) in_order[pending.revision] = key;
  for (const auto& [revision, key] : in_order) {
    if (txn.deletes.size() == 2 * kMostAtOnce) break;
    const std::optional<Note>& note = notes_.at(key).note;
    if (!note) mark_lost_ledgers(next, {});
    if (note && next.pools.contains(note->pool)) take_note(next.pools.at(note->pool), *note);
    txn.deletes.push_back({key});
  }
  log_lost_ledgers(*view_, next);
  std::optional<View> changed;
  if (encode(next) != encode(*view_)) changed = std::move(next);
  co_await publish(std::move(txn), std::move(changed));
  co_return false;
}

// Adds the pools that are new, and forgets those that no member has had for long. True if there were any.
bool Leader::update_pools(View& view) {
  const auto votes = members_.votes();
  auto unnamed_before = std::exchange(unnamed_since_, {});
  for (const auto& [name, pool] : view.pools) {
    if (!votes.contains(name))
      unnamed_since_[name] = unnamed_before.try_emplace(name, seat_.now()).first->second;
  }
  size_t changes = 0;
  for (const auto& [name, since] : unnamed_since_) {
    changes += RouteSteward::fence_if_outdated(view, name) ? 1 : 0;
    if (seat_.now() < since + kLeasesToForget * seat_.settings.lease) continue;
    RouteSteward::forget(view, name);
    ++changes;
  }
  for (const auto& [name, of_pool] : votes) {
    const auto asker = std::ranges::find_if(of_pool, [](const Vote* vote) { return vote->ring.has_value(); });
    if (view.pools.contains(name) || asker == of_pool.end()) continue;
    View with_it = view;
    with_it.pools[name].ring = (*asker)->ring.value_or(AgreedRing());
    RouteSteward::fence_if_inherited(with_it, name);
    if (encode(with_it).size() <= kMostViewBytes) {
      view = std::move(with_it);
      ++changes;
      continue;
    }
    static log::Throttle throttle;
    throttle.warning(
        seat_.now(),
        "pool {}: its ring does not fit in etcd, so it is not served; give it a cluster of its own", name);
  }
  return changes > 0;
}

// A steward may wait for servers, and the records change meanwhile.
Task<> Leader::take_turn() {
  if (!view_) co_return;
  View next = *view_;
  Etcd::Txn txn;
  const Etcd::Revision revision = view_revision_;
  bool is_changed = RouteSteward::add_new_pools(next, members_);
  is_changed |= update_pools(next);
  // The members get a new pool's ring before any key goes there. A cluster that re-forms has few votes at
  // first.
  if (!is_changed && (next.routes.stage != Stage::settled || seat_.now() >= began_ + 10 * seat_.tick()))
    is_changed = route_steward_.take_turn(next, members_, seat_.file, seat_.unix_milliseconds());
  std::vector<std::string> names;
  for (const auto& [name, pool] : view_->pools) {
    if (!unnamed_since_.contains(name) && next.pools.contains(name)) names.push_back(name);
    if (next.pools.contains(name)) continue;
    for (const auto& [address, server] : pool.servers) {
      if (txn.deletes.size() < 2 * kMostAtOnce)
        txn.deletes.push_back({seat_.keys.deletes(name, address), true});
    }
  }
  for (const std::string& name : names) {
    if (revision != view_revision_ || !members_.have_applied(next.number, seat_.now()) || !notes_.empty())
      break;
    const std::vector<const Vote*> votes = members_.votes()[name];
    const Poll poll(next.pools.at(name), votes);
    std::vector<std::string> settled;
    Steward& steward = stewards_.try_emplace(name, seat_, name).first->second;
    const Steward::Outcome outcome = co_await steward.take_turn(next, poll, settled);
    is_changed |= outcome == Steward::Outcome::changed;
    if (outcome == Steward::Outcome::busy) signal_.notify();
    if (outcome == Steward::Outcome::unable) resign();
    for (size_t i = 0; i < settled.size() && txn.deletes.size() < 2 * kMostAtOnce; ++i)
      txn.deletes.push_back({seat_.keys.deletes(name, settled[i]), true});
  }
  // A member that has come or gone meanwhile may have to be waited for.
  const bool is_still_due = watch_ && revision == view_revision_ && notes_.empty() &&
                            members_.have_applied(next.number, seat_.now()) &&
                            members_.gone(seat_.now()).empty();
  if (is_changed && is_still_due) co_await publish(std::move(txn), std::move(next));
}

Task<> Leader::publish(Etcd::Txn txn, std::optional<View> next) {
  txn.conditions.push_back({seat_.keys.leader(), Field::created, term_});
  txn.conditions.push_back({seat_.keys.view(), Field::modified, view_revision_});
  if (next) {
    ++next->number;
    txn.puts.push_back({seat_.keys.view(), encode(*next)});
  }
  const std::optional<Etcd::Result> result = co_await seat_.commit(std::move(txn));
  if (result && result->succeeded) std::tie(awaited_, published_) = std::pair(result->revision, seat_.now());
  static log::Throttle throttle;
  if (!result) throttle.warning(seat_.now(), "cluster: cannot publish a step: {}", seat_.etcd.trouble());
  // What this leader knows is out of date, and its watch may not be about to say so.
  if (result && !result->succeeded) watch_.reset();
}

void Leader::resign() {
  const auto is_other = [this](const auto& entry) {
    return entry.first != seat_.id && entry.second.lease != 0;
  };
  wants_to_resign_ = std::ranges::any_of(members_.all(), is_other);
}

}  // namespace mcring::cluster
