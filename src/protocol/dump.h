#pragma once

#include <optional>
#include <string>

#include "protocol/request.h"

// The two commands that list keys, `lru_crawler metadump` and `stats cachedump`, and the lines of their
// replies.
namespace mcring::protocol {

constexpr uint64_t kSlabClasses = 64;

struct Dump {
  bool is_cachedump = false;
  uint64_t classes = UINT64_MAX;  // one bit for each slab class
  uint64_t most_keys = UINT64_MAX;

  // Takes a line of a server's metadump.
  bool includes(std::string_view line) const;
  // What to tell the client of such a line, with `prefix` before the key. Empty if the key cannot be shown.
  std::string show(std::string_view line, std::string_view prefix) const;
  // The line that ends a listing that has failed.
  std::string error(std::string_view line) const;
};

// Nothing if the request is no listing, or a malformed one.
std::optional<Dump> dump_in(const Request& request);

// The decoded key of a line of a metadump.
std::string dumped_key(std::string_view line);

}  // namespace mcring::protocol
