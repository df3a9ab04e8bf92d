#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

namespace mcring {

class Server;

// Some of a server's keys, listed in the background and then taken a few at a time. Destroying it ends the
// listing.
class KeyListing {
 public:
  struct Entry {
    std::string key;
    uint32_t bytes;
  };
  struct Status {
    bool is_complete = false;
    uint64_t keys = 0;
    std::string error;
  };

  virtual ~KeyListing() = default;

  virtual Status status() const = 0;
  // Call once the status is complete. It gives at least one entry while any is left.
  virtual std::vector<Entry> take(size_t most_keys, size_t most_bytes) = 0;
};

// The filter may be called on another thread.
using KeyFilter = std::function<bool(std::string_view)>;
using ListKeys = std::function<std::unique_ptr<KeyListing>(const Server&, KeyFilter)>;

// Makes listings for clients. Their filters and entries have a metadump's whole line in place of the key.
class KeyDumper {
 public:
  virtual ~KeyDumper() = default;

  // Null if too many are under way. Any thread may call it.
  virtual std::unique_ptr<KeyListing> dump(const Server& server, KeyFilter filter) = 0;
};

}  // namespace mcring
