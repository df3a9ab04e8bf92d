#pragma once

#include <string>
#include <string_view>

#include "protocol/request_reader.h"

namespace mcring::testing {

// Copies bytes to where a socket would put them, and returns how many fitted.
inline size_t fill(protocol::ReadSpace space, std::string_view bytes) {
  const size_t direct = bytes.copy(space.block.data(), space.block.size());
  return direct + bytes.copy(space.rest.data(), space.rest.size(), direct);
}

// What the proxy makes of a client's bytes when they arrive `piece` at a time.
struct Transcript {
  std::string forwarded;  // for the servers
  std::string answers;    // of its own
  protocol::RequestReader::Status end = protocol::RequestReader::Status::needs_bytes;
  size_t requests = 0;  // forwarded

  bool operator==(const Transcript&) const = default;
};

Transcript transcribe(std::string_view input, size_t piece = SIZE_MAX, size_t max_value = 1000,
                      protocol::Access access = protocol::Access::open);

}  // namespace mcring::testing
