#include "coherence/ledger.h"

#include <algorithm>
#include <utility>

namespace mcring {
namespace {

// What the allocator takes for a node of the map, and for a key too long to sit inside it.
size_t cost(std::string_view key) { return 96 + (key.size() < 16 ? 0 : (key.size() + 24) / 16 * 16); }

}  // namespace

void Ledger::set_limit(size_t pool_limit, size_t servers) {
  own_limit_ = pool_limit / 8 / servers;
  shared_limit_ = pool_limit - pool_limit / 8;
}

Ledger::Standing Ledger::standing_of(const Entry& entry) const {
  return {entry.stand_in.lock(), is_trusted(entry), !is_repairable(entry)};
}

void Ledger::alter(std::string_view key, Entry& entry, bool is_new, const auto& change) {
  if (!observer_) return change(entry);
  const Standing before = standing_of(entry);
  change(entry);
  if (const Standing after = standing_of(entry); is_new || after != before) observer_(key, after);
}

Ledger::Entries::iterator Ledger::insert(Entries::iterator hint, std::string_view key) {
  bytes_ += cost(key);
  pool_bytes_ += cost(key);
  return entries_.emplace_hint(hint, key, Entry{});
}

Ledger::StandIn Ledger::remove(Entries::iterator entry) {
  bytes_ -= cost(entry->first);
  pool_bytes_ -= cost(entry->first);
  return entries_.extract(entry).mapped().stand_in;
}

bool Ledger::enter(std::string_view key, OrphanId orphan, const auto& change) {
  auto found = entries_.lower_bound(key);
  const bool is_new = found == entries_.end() || found->first != key;
  if (is_new) {
    if (bytes_ + cost(key) > own_limit_ && pool_bytes_ + cost(key) > shared_limit_) return false;
    found = insert(found, key);
  } else if (needs_delete(found->second)) {
    found->second.needs_delete = 1;
  }
  alter(key, found->second, is_new, [&](Entry& entry) {
    if (entry.version <= outage_began_after_) entry.trusts_stand_in = 0;
    entry.version = ++last_version_ & kVersionMask;
    entry.orphan = std::max<OrphanId>(entry.orphan, orphan) & kOrphanMask;
    change(entry);
  });
  return true;
}

bool Ledger::add(std::string_view key, OrphanId orphan) {
  return enter(key, orphan, [](Entry& entry) { entry.needs_delete = 1; });
}

bool Ledger::mark_in_doubt(std::string_view key, OrphanId orphan) {
  return enter(key, orphan, [](Entry& /*entry*/) {});
}

std::optional<Ledger::StandIn> Ledger::add_with_stand_in(std::string_view key, StandIn stand_in) {
  const bool has_room = enter(key, kNoOrphan, [&stand_in](Entry& entry) {
    entry.needs_delete = 1;
    if (entry.stand_in.lock() != stand_in.lock()) entry.trusts_stand_in = 0;
    entry.stand_in.swap(stand_in);
  });
  return has_room ? std::optional(std::move(stand_in)) : std::nullopt;
}

void Ledger::forget_stand_in(std::string_view key) {
  const auto found = entries_.find(key);
  if (found == entries_.end()) return;
  alter(key, found->second, false, [](Entry& entry) {
    entry.trusts_stand_in = 0;
    entry.stand_in.reset();
  });
}

void Ledger::trust_stand_in(std::string_view key) {
  if (const auto found = entries_.find(key); found != entries_.end())
    alter(key, found->second, false, [](Entry& entry) { entry.trusts_stand_in = 1; });
}

bool Ledger::trusts(std::string_view key, const RepairState& stand_in) const {
  const auto found = entries_.find(key);
  return found != entries_.end() && is_trusted(found->second) &&
         found->second.stand_in.lock().get() == &stand_in;
}

Ledger::StandIn Ledger::stand_in_of(std::string_view key) const {
  const auto found = entries_.find(key);
  return found == entries_.end() ? StandIn() : found->second.stand_in;
}

Ledger::FailoverCopies Ledger::failover_copies(std::string& after, size_t count) const {
  FailoverCopies found;
  auto entry = entries_.upper_bound(after);
  for (; entry != entries_.end() && count > 0; ++entry, --count) {
    if (!entry->second.stand_in.expired()) found.emplace_back(entry->first, entry->second.stand_in);
  }
  after = entry == entries_.end() ? "" : std::prev(entry)->first;
  return found;
}

Ledger::KeyState Ledger::key_state(std::string_view key) const {
  const auto found = entries_.find(key);
  if (found == entries_.end()) return KeyState::clean;
  if (!is_repairable(found->second)) return KeyState::in_doubt;
  return needs_delete(found->second) ? KeyState::pending_delete : KeyState::clean;
}

std::vector<Ledger::PendingDelete> Ledger::pending(std::string_view after, size_t count) const {
  std::vector<PendingDelete> pending;
  for (auto entry = entries_.upper_bound(after); entry != entries_.end() && pending.size() < count; ++entry) {
    if (is_repairable(entry->second))
      pending.push_back({entry->first, entry->second.version, needs_delete(entry->second)});
  }
  return pending;
}

Ledger::StandIn Ledger::acknowledge(const PendingDelete& deletion) {
  const auto found = entries_.find(deletion.key);
  if (found == entries_.end() || found->second.version != deletion.version) return {};
  return remove(found);
}

std::vector<std::pair<std::string, Ledger::Standing>> Ledger::standings(std::string& after,
                                                                        size_t count) const {
  std::vector<std::pair<std::string, Standing>> found;
  auto entry = entries_.upper_bound(after);
  for (; entry != entries_.end() && found.size() < count; ++entry)
    found.emplace_back(entry->first, standing_of(entry->second));
  after = entry == entries_.end() ? "" : found.back().first;
  return found;
}

void Ledger::recall(std::string_view key, const Standing& standing, OrphanId orphan) {
  // A journal begins with its keys in order, so most belong at the end.
  auto found =
      entries_.empty() || entries_.rbegin()->first < key ? entries_.end() : entries_.lower_bound(key);
  if (found == entries_.end() || found->first != key) found = insert(found, key);
  found->second = {++last_version_ & kVersionMask, standing.is_in_doubt ? orphan & kOrphanMask : kNoOrphan, 1,
                   standing.is_trusted ? 1U : 0U, standing.stand_in};
}

void Ledger::erase(std::string_view key) {
  if (const auto found = entries_.find(key); found != entries_.end()) remove(found);
}

std::shared_ptr<void> Ledger::clear() {
  pool_bytes_ -= std::exchange(bytes_, 0);
  return std::make_shared<Entries>(std::exchange(entries_, {}));
}

}  // namespace mcring
