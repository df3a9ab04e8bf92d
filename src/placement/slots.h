#pragma once

#include <cstdint>
#include <memory>
#include <vector>

namespace mcring::placement {

struct Claimant {
  uint32_t server;
  uint32_t weight;
  uint64_t label_hash;

  bool operator==(const Claimant&) const = default;
};

// The table of `bounded`: the hash space in equal slots, of which no server has over max_load times its
// share.
//
// Each server takes a random walk of its own through the slots, at a speed in proportion to its weight, and
// claims those that are still free until it is full. When a server reaches a slot does not depend on the
// others, so an edit moves little more than the slots of the server that it concerns.
class Slots {
 public:
  // With half as many, chance fills so many of 10,000 servers that an edit moves twice what it has to.
  static constexpr int kBits = 21;
  static constexpr uint32_t kCount = 1U << kBits;

  // The servers are numbered from 0. Of two claimants that reach a slot together, the earlier takes it.
  Slots(std::vector<Claimant> claimants, double max_load);
  // The same, unless an equal table is still in use. A cluster rebuilds its placements at every step.
  static std::shared_ptr<const Slots> shared(const std::vector<Claimant>& claimants, double max_load);

  uint32_t owner(uint32_t hash) const { return owner_of_slot(hash >> (32 - kBits)); }
  uint32_t owner_of_slot(uint32_t slot) const {
    const uint32_t bit = slot * width_;
    return words_[bit / 32] >> bit % 32 & ((1U << width_) - 1);
  }
  size_t bytes() const { return words_.size() * sizeof words_[0]; }

 private:
  std::vector<Claimant> claimants_;
  double max_load_;
  // Each owner takes as few bits as the fleet allows, so that a small fleet's table stays in the CPU's cache.
  uint32_t width_;  // a power of two, so that no owner spans two words
  std::vector<uint32_t> words_;
};

}  // namespace mcring::placement
