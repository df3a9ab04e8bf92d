#pragma once

#include <vector>

#include "pool/pool_view.h"

namespace mcring {

// A read repairs the copy that it misses on. This looks after the other copies, in the background, for a
// while after their server may have come back empty. One for each router.
class Refill {
 public:
  explicit Refill(const PoolView& pool) : pool_(pool) {}

  void on_hit(std::string_view key);

 private:
  const PoolView& pool_;
  std::vector<uint32_t> seen_;  // marks of keys that have been looked after lately
};

}  // namespace mcring
