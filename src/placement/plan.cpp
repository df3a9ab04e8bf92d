#include "placement/plan.h"

#include <algorithm>
#include <map>

#include "placement/balance.h"

namespace mcring::placement {
namespace {

bool moves(const Placement& before, uint32_t from, const Placement& after, uint32_t to) {
  return before.members()[from].address != after.members()[to].address;
}

std::vector<Plan::Range> changed_ranges(const Placement& before, const Placement& after) {
  const std::vector<Arc> old_arcs = before.ring()->arcs();
  const std::vector<Arc> new_arcs = after.ring()->arcs();
  std::vector<Plan::Range> ranges;
  for (auto was = old_arcs.begin(), now = new_arcs.begin(); was != old_arcs.end();) {
    const uint32_t last = std::min(was->last, now->last);
    if (moves(before, was->server, after, now->server)) {
      ranges.push_back({std::max(was->first, now->first), last, was->server, now->server});
    }
    if (was->last == last) ++was;
    if (now->last == last) ++now;
  }
  return ranges;
}

}  // namespace

Plan plan(const Placement& before, const Placement& after, size_t most_samples) {
  Plan result;
  std::map<std::pair<uint32_t, uint32_t>, double> fractions;
  const bool hash_alike = KeyHasher(before.spec()).description() == KeyHasher(after.spec()).description();
  if (hash_alike && before.slots() != nullptr && after.slots() != nullptr) {
    for (uint32_t slot = 0; slot < Slots::kCount; ++slot) {
      const uint32_t from = before.slots()->owner_of_slot(slot);
      const uint32_t to = after.slots()->owner_of_slot(slot);
      if (moves(before, from, after, to)) fractions[{from, to}] += 1.0 / Slots::kCount;
    }
  } else if (hash_alike && has_even_ring(before) && has_even_ring(after)) {
    result.ranges = changed_ranges(before, after);
    for (const Plan::Range& range : result.ranges) {
      fractions[{range.from, range.to}] += Arc{range.first, range.last, 0}.fraction();
    }
  } else {
    result.samples = std::min({sample_size(before), sample_size(after), most_samples});
    for (size_t i = 0; i < result.samples; ++i) {
      const std::string key = sample_key(i);
      const uint32_t from = before.owner(key);
      const uint32_t to = after.owner(key);
      if (moves(before, from, after, to)) fractions[{from, to}] += 1;
    }
    for (auto& [pair, fraction] : fractions) fraction /= static_cast<double>(result.samples);
  }
  for (const auto& [pair, fraction] : fractions) {
    result.moves.push_back({pair.first, pair.second, fraction});
    result.moved_fraction += fraction;
  }
  std::ranges::stable_sort(result.moves, std::greater{}, &Plan::Move::fraction);
  return result;
}

std::vector<uint32_t> replicas_of(const Placement& placement, std::string_view key, size_t count) {
  if (count == 1) return {placement.owner(key)};
  std::vector<uint32_t> servers;
  if (placement.zones().size() > 1) {
    for (const size_t zone : placement.zones())
      servers.push_back(placement.start_of(zone) + placement.parts()[zone].owner(key));
    return servers;
  }
  placement.first_of(key, [&](uint32_t server) {
    if (std::ranges::all_of(servers,
                            [&](uint32_t earlier) { return moves(placement, earlier, placement, server); }))
      servers.push_back(server);
    return servers.size() == count;
  });
  return servers;
}

double share_with_new_copy(const Placement& before, size_t copies_before, const Placement& after,
                           size_t copies_after) {
  const size_t samples = std::min(sample_size(before), sample_size(after)) / 10;
  size_t changed = 0;
  for (size_t i = 0; i < samples; ++i) {
    const std::vector<uint32_t> had = replicas_of(before, sample_key(i), copies_before);
    const auto is_new = [&](uint32_t to) {
      return std::ranges::all_of(had, [&](uint32_t from) { return moves(before, from, after, to); });
    };
    changed += std::ranges::any_of(replicas_of(after, sample_key(i), copies_after), is_new) ? 1 : 0;
  }
  return static_cast<double>(changed) / static_cast<double>(samples);
}

}  // namespace mcring::placement
