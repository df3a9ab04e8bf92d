#pragma once

#include <vector>

#include "pool/pool_view.h"

namespace mcring {

// A read repairs only a copy that it misses on. For a while after a server may have come back empty, this
// also checks that server's copy of each key that is hit elsewhere, in the background.
class Refill {
 public:
  explicit Refill(const PoolView& pool) : pool_(pool) {}

  void on_hit(std::string_view key);

 private:
  const PoolView& pool_;
  std::vector<uint32_t> seen_;  // hashes of the keys that have been checked lately
};

}  // namespace mcring
