#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstdint>
#include <vector>

namespace mcring::telemetry {

// One thread's share of a set of counters. Only that thread writes, so adding needs no locked instruction,
// and no two threads write to one cache line.
template <typename Name>
class alignas(64) Tally {
 public:
  void add(Name name, uint64_t amount = 1) { set(name, get(name) + amount); }
  void subtract(Name name, uint64_t amount = 1) { set(name, get(name) - amount); }
  void set(Name name, uint64_t value) {
    values_[static_cast<size_t>(name)].store(value, std::memory_order_relaxed);
  }
  uint64_t get(Name name) const { return values_[static_cast<size_t>(name)].load(std::memory_order_relaxed); }

 private:
  std::array<std::atomic<uint64_t>, static_cast<size_t>(Name::count_)> values_{};
};

template <typename Name>
class Counters {
 public:
  explicit Counters(size_t threads) : tallies_(threads) {}

  Tally<Name>& of_thread(size_t thread) { return tallies_[thread]; }
  uint64_t total(Name name) const {
    uint64_t sum = 0;
    for (const Tally<Name>& tally : tallies_) sum += tally.get(name);
    return sum;
  }

 private:
  std::vector<Tally<Name>> tallies_;
};

// Counts values into buckets whose upper bounds are powers of two, from 2^FirstPower. The last has no bound.
template <size_t FirstPower, size_t Buckets>
class Histogram {
 public:
  static constexpr size_t kBuckets = Buckets;
  static constexpr uint64_t bound(size_t bucket) { return uint64_t{1} << (FirstPower + bucket); }

  explicit Histogram(size_t threads) : cells_(threads) {}

  void observe(size_t thread, uint64_t value) {
    const size_t power = value == 0 ? 0 : std::bit_width(value - 1);
    Tally<Cell>& tally = cells_.of_thread(thread);
    tally.add(Cell{std::clamp(power, FirstPower, FirstPower + Buckets - 1) - FirstPower});
    tally.add(Cell::sum, value);
  }
  uint64_t count_in(size_t bucket) const { return cells_.total(Cell{bucket}); }
  uint64_t sum() const { return cells_.total(Cell::sum); }

 private:
  enum class Cell : size_t { sum = Buckets, count_ };
  Counters<Cell> cells_;
};

}  // namespace mcring::telemetry
