#pragma once

#include <array>
#include <mutex>
#include <random>
#include <string>
#include <vector>

#include "runtime/scheduler.h"

namespace mcring {

// Finds a pool's busiest keys in fixed memory, from a sample of its requests. Each thread counts by itself.
class HotKeys {
 public:
  struct Rate {
    std::string key;
    double per_second;
  };
  struct Report {
    std::vector<Rate> by_requests;  // busiest first
    std::vector<Rate> by_bytes;
  };

  explicit HotKeys(size_t threads) : threads_(threads) {}

  // How many requests pass until the next sample. The gap varies, or a client that repeats a pattern could
  // always be missed.
  static uint32_t next_gap(std::minstd_rand& random) {
    return static_cast<uint32_t>(1 + random() % (2 * kMeanGap - 1));
  }
  // Returns whether the key is hot.
  bool sample(size_t thread, std::string_view key, size_t bytes, Time now);
  Report report(size_t most, Time now);

 private:
  static constexpr uint32_t kMeanGap = 32;

  // The Space-Saving algorithm: a new key takes over the smallest count, so a key with more than its share
  // cannot be missed.
  struct Sketch {
    static constexpr size_t kSize = 96;
    struct Entry {
      std::string key;
      float inherited = 0;  // the part of its count that came from the keys that it replaced
      float samples = 0;
    };

    const Entry& add(size_t hash, std::string_view key, float weight);

    std::array<size_t, kSize> hashes{};
    std::array<float, kSize> counts{};
    std::array<Entry, kSize> entries;
  };
  struct alignas(64) OfThread {
    void fade(Time now);

    std::mutex mutex;  // Only reports contend for it.
    Sketch requests;
    Sketch bytes;
    std::optional<Time> faded_at;
    double seconds = 0;  // the time that the counts cover, faded at the same rate as they are
  };

  std::vector<OfThread> threads_;
};

}  // namespace mcring
