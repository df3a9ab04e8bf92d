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

bool Ledger::add(std::string_view key, Drain drain) {
  const auto place = entries_.lower_bound(key);
  if (place != entries_.end() && place->first == key) {
    place->second.version = ++last_version_;
    place->second.drain = std::max(place->second.drain, drain);
    return true;
  }
  const size_t bytes = cost(key);
  if (bytes_ + bytes > own_limit_ && pool_bytes_ + bytes > shared_limit_) return false;
  bytes_ += bytes;
  pool_bytes_ += bytes;
  entries_.emplace_hint(place, key, Entry{++last_version_, drain});
  return true;
}

Ledger::Host Ledger::set_host(std::string_view key, Host host) {
  const auto found = entries_.find(key);
  return found == entries_.end() ? Host() : std::exchange(found->second.host, std::move(host));
}

Ledger::Host Ledger::host_of(std::string_view key) const {
  const auto found = entries_.find(key);
  return found == entries_.end() ? Host() : found->second.host;
}

Ledger::Lodgings Ledger::lodgings() const {
  Lodgings all;
  for (const auto& [key, entry] : entries_) {
    if (!entry.host.expired()) all.emplace_back(key, entry.host);
  }
  return all;
}

Ledger::Lodgings Ledger::take_lodgings() {
  Lodgings all = lodgings();
  for (auto& [key, entry] : entries_) entry.host.reset();
  return all;
}

Ledger::Standing Ledger::standing(std::string_view key) const {
  const auto found = entries_.find(key);
  if (found == entries_.end()) return Standing::clean;
  return is_repairable(found->second) ? Standing::repairable : Standing::draining;
}

std::vector<Ledger::Debt> Ledger::due(std::string_view after, size_t count) const {
  std::vector<Debt> debts;
  for (auto entry = entries_.upper_bound(after); entry != entries_.end() && debts.size() < count; ++entry) {
    if (is_repairable(entry->second)) debts.push_back({entry->first, entry->second.version});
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

void Ledger::clear() {
  entries_.clear();
  pool_bytes_ -= bytes_;
  bytes_ = 0;
}

}  // namespace mcring::routing
