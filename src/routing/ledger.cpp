#include "routing/ledger.h"

#include <algorithm>
#include <utility>

namespace mcring::routing {
namespace {

// What the allocator takes for a node of the map, and for a key too long to sit inside it.
size_t cost(std::string_view key) { return 96 + (key.size() < 16 ? 0 : (key.size() + 24) / 16 * 16); }

}  // namespace

void Ledger::set_limit(size_t pool_limit, size_t servers) {
  own_limit_ = pool_limit / 8 / servers;
  shared_limit_ = pool_limit - pool_limit / 8;
}

Ledger::Entry* Ledger::enter(std::string_view key, Drain drain) {
  auto place = entries_.lower_bound(key);
  if (place == entries_.end() || place->first != key) {
    const size_t bytes = cost(key);
    if (bytes_ + bytes > own_limit_ && pool_bytes_ + bytes > shared_limit_) return nullptr;
    bytes_ += bytes;
    pool_bytes_ += bytes;
    place = entries_.emplace_hint(place, key, Entry{});
  } else if (needs_delete(place->second)) {
    place->second.needs_delete = 1;
  }
  Entry& entry = place->second;
  if (entry.version <= outage_began_after_) entry.trusts_host = 0;
  entry.version = ++last_version_ & kVersionMask;
  entry.drain = std::max<Drain>(entry.drain, drain) & kDrainMask;
  return &entry;
}

bool Ledger::add(std::string_view key, Drain drain) {
  Entry* entry = enter(key, drain);
  if (entry != nullptr) entry->needs_delete = 1;
  return entry != nullptr;
}

bool Ledger::hold_back(std::string_view key, Drain drain) { return enter(key, drain) != nullptr; }

Ledger::Host Ledger::set_host(std::string_view key, Host host) {
  const auto found = entries_.find(key);
  if (found == entries_.end()) return {};
  if (found->second.host.lock() != host.lock()) found->second.trusts_host = 0;
  return std::exchange(found->second.host, std::move(host));
}

void Ledger::trust_host(std::string_view key) {
  if (const auto found = entries_.find(key); found != entries_.end()) found->second.trusts_host = 1;
}

bool Ledger::trusts(std::string_view key, const Server& host) const {
  const auto found = entries_.find(key);
  return found != entries_.end() && found->second.trusts_host != 0 &&
         found->second.version > outage_began_after_ && found->second.host.lock().get() == &host;
}

Ledger::Host Ledger::host_of(std::string_view key) const {
  const auto found = entries_.find(key);
  return found == entries_.end() ? Host() : found->second.host;
}

Ledger::Lodgings Ledger::lodgings(std::string& after, size_t count) const {
  Lodgings found;
  auto entry = entries_.upper_bound(after);
  for (; entry != entries_.end() && count > 0; ++entry, --count) {
    if (!entry->second.host.expired()) found.emplace_back(entry->first, entry->second.host);
  }
  after = entry == entries_.end() ? "" : std::prev(entry)->first;
  return found;
}

Ledger::Standing Ledger::standing(std::string_view key) const {
  const auto found = entries_.find(key);
  if (found == entries_.end()) return Standing::clean;
  if (!is_repairable(found->second)) return Standing::draining;
  return needs_delete(found->second) ? Standing::repairable : Standing::clean;
}

std::vector<Ledger::Debt> Ledger::due(std::string_view after, size_t count) const {
  std::vector<Debt> debts;
  for (auto entry = entries_.upper_bound(after); entry != entries_.end() && debts.size() < count; ++entry) {
    if (is_repairable(entry->second))
      debts.push_back({entry->first, entry->second.version, needs_delete(entry->second)});
  }
  return debts;
}

Ledger::Host Ledger::settle(const Debt& debt) {
  const auto found = entries_.find(debt.key);
  if (found == entries_.end() || found->second.version != debt.version) return {};
  bytes_ -= cost(debt.key);
  pool_bytes_ -= cost(debt.key);
  return entries_.extract(found).mapped().host;
}

std::shared_ptr<void> Ledger::clear() {
  pool_bytes_ -= std::exchange(bytes_, 0);
  return std::make_shared<Entries>(std::exchange(entries_, {}));
}

}  // namespace mcring::routing
