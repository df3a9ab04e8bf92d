#pragma once

#include <chrono>
#include <functional>
#include <string>

#include "security/keyring.h"

namespace mcring {

// Goes through a server's keys with `lru_crawler metadump`, which changes no item.
struct Metadump {
  placement::Address address;
  placement::Address location;  // where `address` is
  std::shared_ptr<const security::Keyring> keyring;
  std::chrono::milliseconds timeout;  // for each step
  bool is_exhaustive;  // Goes by the hash table, which misses no item but needs memcached 1.6.9.
  // Takes a key and the size of its item, and returns whether to go on.
  std::function<bool(std::string_view, uint32_t)> on_key;
  // Called while the server's one crawler is busy. Returns whether to wait once more.
  std::function<bool(int tries)> keeps_waiting;
  bool gives_lines = false;  // on_key takes the whole line in place of the key.

  // Blocks. Returns what went wrong, or nothing.
  std::string run() const;
};

}  // namespace mcring
