#pragma once

#include <array>
#include <atomic>
#include <string_view>

namespace mcring::routing {

// Tells every worker's cache that a key has changed, without a message: an entry is good while the key's
// version is the one read before the item was fetched. Keys share versions, which costs only an early fetch.
class Changes {
 public:
  // Before any cache exists. Until then, a change costs one load.
  void watch() { watched_ = true; }

  // After the change has been carried out or has failed, and before the client hears of it.
  void on_change(std::string_view key) {
    if (watched_) ++versions_[index_of(key)];
  }
  void on_flush() { ++flushes_; }

  uint64_t version(std::string_view key) const { return versions_[index_of(key)] + flushes_; }

 private:
  static constexpr size_t kVersions = 16'384;
  static size_t index_of(std::string_view key) { return std::hash<std::string_view>()(key) % kVersions; }

  std::atomic<bool> watched_ = false;
  std::atomic<uint64_t> flushes_ = 0;

  alignas(64) std::array<std::atomic<uint64_t>, kVersions> versions_{};
};

}  // namespace mcring::routing
