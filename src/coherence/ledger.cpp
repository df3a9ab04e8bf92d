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

Ledger::Entry* Ledger::enter(std::string_view key, OrphanId orphan) {
  auto found = entries_.lower_bound(key);
  if (found == entries_.end() || found->first != key) {
    const size_t bytes = cost(key);
    if (bytes_ + bytes > own_limit_ && pool_bytes_ + bytes > shared_limit_) return nullptr;
    bytes_ += bytes;
    pool_bytes_ += bytes;
    found = entries_.emplace_hint(found, key, Entry{});
  } else if (needs_delete(found->second)) {
    found->second.needs_delete = 1;
  }
  Entry& entry = found->second;
  if (entry.version <= outage_began_after_) entry.trusts_stand_in = 0;
  entry.version = ++last_version_ & kVersionMask;
  entry.orphan = std::max<OrphanId>(entry.orphan, orphan) & kOrphanMask;
  return &entry;
}

bool Ledger::add(std::string_view key, OrphanId orphan) {
  Entry* entry = enter(key, orphan);
  if (entry != nullptr) entry->needs_delete = 1;
  return entry != nullptr;
}

bool Ledger::mark_in_doubt(std::string_view key, OrphanId orphan) { return enter(key, orphan) != nullptr; }

Ledger::StandIn Ledger::set_stand_in(std::string_view key, StandIn stand_in) {
  const auto found = entries_.find(key);
  if (found == entries_.end()) return {};
  if (found->second.stand_in.lock() != stand_in.lock()) found->second.trusts_stand_in = 0;
  return std::exchange(found->second.stand_in, std::move(stand_in));
}

void Ledger::trust_stand_in(std::string_view key) {
  if (const auto found = entries_.find(key); found != entries_.end()) found->second.trusts_stand_in = 1;
}

bool Ledger::trusts(std::string_view key, const RepairState& stand_in) const {
  const auto found = entries_.find(key);
  return found != entries_.end() && found->second.trusts_stand_in != 0 &&
         found->second.version > outage_began_after_ && found->second.stand_in.lock().get() == &stand_in;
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
  bytes_ -= cost(deletion.key);
  pool_bytes_ -= cost(deletion.key);
  return entries_.extract(found).mapped().stand_in;
}

std::shared_ptr<void> Ledger::clear() {
  pool_bytes_ -= std::exchange(bytes_, 0);
  return std::make_shared<Entries>(std::exchange(entries_, {}));
}

}  // namespace mcring
