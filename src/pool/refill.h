#pragma once

#include <vector>

#include "pool/pool_view.h"

namespace mcring {

// Refills a replica that may have come back empty. A read that hits on another replica would never notice the
// empty one, so for a while after the server returns, each hit also checks that server's copy in the
// background.
class Refill {
 public:
  explicit Refill(const PoolView& pool) : pool_(pool) {}

  void on_hit(std::string_view key);

 private:
  const PoolView& pool_;
  std::vector<uint32_t> seen_;  // hashes of the keys that have been checked lately
};

}  // namespace mcring
