#pragma once

#include <chrono>
#include <deque>
#include <random>
#include <string>
#include <string_view>
#include <vector>

namespace mcring::bench {

using Clock = std::chrono::steady_clock;

struct Shape {
  size_t keys = 100'000;
  size_t value_size = 200;
  size_t keys_per_get = 1;
  double set_share = 0.1;
  uint64_t seed = 1;  // of the requests; the keys and values are always the same
  double zipf = 0;    // 0 for uniform
  bool meta = false;
};

// A piece of the bytes that must come back.
struct Expected {
  std::string_view bytes;
  Clock::time_point asked;  // set on a reply's last piece only
};

// Makes requests together with their exact replies. Each key always has the same value, a different one from
// any other key's, and is stored before the run: so a miss, an error or one wrong byte is a mismatch.
class Workload {
 public:
  explicit Workload(const Shape& shape);

  void add_request(std::string& out, std::deque<Expected>& expected, Clock::time_point now);
  void add_set(size_t key, std::string& out, std::deque<Expected>& expected, Clock::time_point now) const;

 private:
  static constexpr size_t kKeySize = 32;

  size_t pick_key();
  std::string_view name(size_t key) const {
    return std::string_view(names_).substr(key * kKeySize, kKeySize);
  }
  std::string_view value(size_t key) const { return std::string_view(noise_).substr(key, shape_.value_size); }

  Shape shape_;
  std::mt19937_64 random_{1};
  std::string names_;
  std::string noise_;
  std::vector<double> popularity_;  // running total
  std::string set_tail_;
  std::string value_tail_;
  std::string meta_header_;
};

}  // namespace mcring::bench
