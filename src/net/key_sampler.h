#pragma once

#include <chrono>
#include <string>
#include <vector>

#include "placement/spec.h"

namespace mcring::net {

struct KeySample {
  std::vector<std::string> keys;
  std::string error;  // why the server could not be sampled
};

// Asks a server for up to `most` of its keys with `lru_crawler metadump`, which changes no item. Blocks, for
// up to `timeout` at each step.
KeySample sample_keys(const placement::Address& address, size_t most, std::chrono::milliseconds timeout);

}  // namespace mcring::net
