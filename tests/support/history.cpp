#include "support/history.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <unordered_map>

namespace mcring::testing {
namespace {

using Kind = Operation::Kind;
using Outcome = Operation::Outcome;

// One connection's commands take effect in order. A write that failed is over when its client is told so, and
// one with noreply is never known to be over.
bool precedes(const Operation& a, const Operation& b) {
  if (a.client == b.client) return a.id < b.id;
  return a.outcome != Outcome::unknown && a.end < b.start;
}

std::string describe(const Operation& op) {
  constexpr std::string_view kKinds[] = {"read", "store", "append", "remove"};
  constexpr std::string_view kOutcomes[] = {"done", "declined", "failed", "noreply"};
  return fmt::format("{} {} by client {} from {} to {} ({})", kKinds[static_cast<int>(op.kind)], op.id,
                     op.client, op.start, op.end, kOutcomes[static_cast<int>(op.outcome)]);
}

struct KeyHistory {
  std::unordered_map<std::string, const Operation*> by_mark;
  std::vector<const Operation*> acknowledged;  // by start

  std::string check(const Operation& read, int64_t cache_ttl) const {
    std::vector<const Operation*> shown;
    for (std::string_view rest = read.value; !rest.empty();) {
      const std::string_view mark = rest.substr(0, std::min(rest.find(';'), rest.size() - 1) + 1);
      rest.remove_prefix(mark.size());
      const auto found = by_mark.find(std::string(mark));
      if (found == by_mark.end()) return "a value that nobody wrote to this key";
      const Operation& write = *found->second;
      if (write.outcome == Outcome::declined) return "a write that was declined: " + describe(write);
      if (precedes(read, write)) return "a write from its future: " + describe(write);
      if (std::ranges::count(shown, &write) > 0) return "a write applied twice: " + describe(write);
      if ((write.kind == Kind::store) != shown.empty()) return "a torn value";
      shown.push_back(&write);
    }
    if (shown.empty()) return "a value that nobody wrote to this key";

    const Operation& base = *shown[0];
    auto change = std::ranges::lower_bound(acknowledged, base.start, {}, &Operation::start);
    for (; change != acknowledged.end() && (*change)->start <= read.start; ++change) {
      const bool may_land_late =
          base.outcome != Outcome::done && (base.proxy != read.proxy || base.proxy != (*change)->proxy);
      const bool may_be_cached = (*change)->proxy != read.proxy && read.start <= (*change)->end + cache_ttl;
      if (!may_land_late && !may_be_cached && precedes(base, **change) && precedes(**change, read) &&
          std::ranges::count(shown, *change) == 0) {
        return fmt::format("a stale value: {} was followed by {}", describe(base), describe(**change));
      }
    }
    return {};
  }
};

}  // namespace

std::string mark_of(const std::string& key, uint64_t id) { return fmt::format("{}={};", key, id); }

std::vector<std::string> violations(const std::vector<Operation>& history, const CacheTtl& cache_ttl) {
  std::map<std::string, KeyHistory> keys;
  for (const Operation& op : history) {
    if (op.kind == Kind::store || op.kind == Kind::append) keys[op.key].by_mark[mark_of(op.key, op.id)] = &op;
    if (op.kind != Kind::read && op.outcome == Outcome::done) keys[op.key].acknowledged.push_back(&op);
  }
  for (auto& [key, known] : keys) std::ranges::stable_sort(known.acknowledged, {}, &Operation::start);

  std::vector<std::string> found;
  for (const Operation& op : history) {
    if (op.kind != Kind::read || op.outcome != Outcome::done) continue;
    const std::string fault = keys[op.key].check(op, cache_ttl ? cache_ttl(op.key) : 0);
    if (!fault.empty()) {
      found.push_back(
          fmt::format("{}: {} got {:?}, {}", op.key, describe(op), op.value.substr(0, 80), fault));
    }
  }
  return found;
}

std::vector<std::string> losses(const std::vector<Operation>& history) {
  std::map<std::string, std::vector<const Operation*>> keys;
  for (const Operation& op : history) keys[op.key].push_back(&op);
  std::vector<std::string> found;
  for (const Operation& op : history) {
    if (op.outcome == Outcome::failed) found.push_back(fmt::format("{}: {}", op.key, describe(op)));
    const bool has_missed =
        op.outcome == Outcome::declined && (op.kind == Kind::read || op.kind == Kind::append);
    if (!has_missed && !(op.is_add && op.outcome == Outcome::done)) continue;
    const Operation* store = nullptr;
    for (const Operation* other : keys[op.key]) {
      const bool counts =
          other->kind == Kind::store && other->outcome == Outcome::done && precedes(*other, op);
      if (counts && (store == nullptr || other->start > store->start)) store = other;
    }
    const auto may_have_removed = [&](const Operation* other) {
      return other->kind == Kind::remove && !precedes(*other, *store) && !precedes(op, *other);
    };
    if (store != nullptr && std::ranges::none_of(keys[op.key], may_have_removed)) {
      found.push_back(fmt::format("{}: {} lost the item of {}", op.key, describe(op), describe(*store)));
    }
  }
  return found;
}

}  // namespace mcring::testing
