#include "placement/slots.h"

#include <algorithm>
#include <bit>
#include <mutex>
#include <queue>

#include "placement/spec.h"

namespace mcring::placement {
namespace {

static_assert(kMaxServers <= UINT16_MAX);
static_assert((kLeastMaxLoad - 1) * Slots::kCount > 2 * kMaxServers,
              "each limit is rounded down by under two slots");

// One server on its walk. It reaches slot() at the time `steps / weight`.
struct Walker {
  uint64_t state;
  uint64_t steps;
  uint32_t weight;
  uint32_t room;
  uint32_t rank;  // among the claimants

  uint32_t slot() const { return static_cast<uint32_t>(state >> (64 - Slots::kBits)); }

  // Goes on to a slot that is free so far. Near the end that could be a long way, so it also stops now and
  // then.
  void walk_on(const std::vector<bool>& is_taken) {
    do {
      state = state * 6364136223846793005 + 1442695040888963407;
    } while (++steps % 64 != 0 && is_taken[slot()]);
  }

  // For a heap that has the next to arrive on top.
  bool operator<(const Walker& other) const {
    const uint64_t mine = steps * other.weight;
    const uint64_t theirs = other.steps * weight;
    return mine != theirs ? mine > theirs : rank > other.rank;
  }
};

uint32_t limit_of(const Claimant& claimant, double total_weight, double max_load) {
  // Each server rounds at a point of its own. Otherwise one join could lower every limit at once.
  const double rounding = static_cast<double>(claimant.label_hash >> 48) / 0x1p16;
  return static_cast<uint32_t>(
      std::max(max_load * Slots::kCount * claimant.weight / total_weight - rounding, 0.0));
}

}  // namespace

Slots::Slots(std::vector<Claimant> claimants, double max_load)
    : claimants_(std::move(claimants)),
      max_load_(max_load),
      width_(std::bit_ceil(static_cast<uint32_t>(std::bit_width(claimants_.size() - 1)))),
      words_(kCount / 32 * width_) {
  double total_weight = 0;
  for (const Claimant& claimant : claimants_) total_weight += claimant.weight;
  std::vector<bool> is_taken(kCount);  // Most steps read only this, which fits the CPU's cache.
  std::priority_queue<Walker> walkers;
  for (uint32_t rank = 0; rank < claimants_.size(); ++rank) {
    const Claimant& claimant = claimants_[rank];
    Walker walker{claimant.label_hash, 0, claimant.weight, limit_of(claimant, total_weight, max_load), rank};
    walker.walk_on(is_taken);
    if (walker.room > 0) walkers.push(walker);
  }

  for (uint32_t left = kCount; left > 0;) {
    Walker walker = walkers.top();
    walkers.pop();
    if (!is_taken[walker.slot()]) {
      is_taken[walker.slot()] = true;
      const uint32_t bit = walker.slot() * width_;
      words_[bit / 32] |= claimants_[walker.rank].server << bit % 32;
      --left;
      if (--walker.room == 0) continue;
    }
    walker.walk_on(is_taken);
    walkers.push(walker);
  }
}

std::shared_ptr<const Slots> Slots::shared(const std::vector<Claimant>& claimants, double max_load) {
  static std::mutex mutex;
  static std::vector<std::weak_ptr<const Slots>> tables;
  const std::lock_guard lock(mutex);
  std::erase_if(tables, [](const auto& table) { return table.expired(); });
  for (const auto& weak : tables) {
    if (auto table = weak.lock(); table && table->max_load_ == max_load && table->claimants_ == claimants)
      return table;
  }
  auto built = std::make_shared<const Slots>(claimants, max_load);
  tables.push_back(built);
  return built;
}

}  // namespace mcring::placement
