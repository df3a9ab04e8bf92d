#pragma once

#include <cstdint>
#include <cstdlib>
#include <string>

namespace mcring::testing {

// A number from the environment, for running a test longer or with another seed.
inline uint64_t setting(const char* name, uint64_t fallback) {
  const char* text = secure_getenv(name);
  return text == nullptr ? fallback : std::stoull(text);
}

}  // namespace mcring::testing
