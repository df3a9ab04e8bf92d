#include <cstdint>

#include "fuzz/targets.h"

#ifndef MCRING_FUZZ_TARGET
#define MCRING_FUZZ_TARGET request
#endif

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  mcring::fuzz::MCRING_FUZZ_TARGET({reinterpret_cast<const char*>(data), size});
  return 0;
}
