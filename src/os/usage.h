#pragma once

#include <cstdint>
#include <optional>

namespace mcring {

// What this process takes of the machine.
struct Usage {
  double cpu_seconds = 0;
  uint64_t most_files = 0;
  // These come from /proc, which a container may lack.
  std::optional<uint64_t> open_files;
  std::optional<uint64_t> virtual_bytes;
  std::optional<uint64_t> resident_bytes;
  int64_t started_at = 0;  // as a Unix time
};

Usage read_usage();

}  // namespace mcring
