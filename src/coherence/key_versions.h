#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <mutex>
#include <string_view>

namespace mcring {

// Tells every worker's hot-key cache that a key has changed, without a message. A cached item is good while
// the key's version is the one that was read before the item was fetched. Keys share versions, which costs
// only an early fetch.
class KeyVersions {
 public:
  // Call before a cache first reads a version. Until then, a change costs one load.
  void watch() {
    std::call_once(once_, [this] {
      versions_ = std::make_unique<Versions>();
      watched_ = true;
    });
  }

  // Call after the change has been carried out or has failed, and before the client hears of it.
  void on_change(std::string_view key) {
    if (watched_) ++version_of(key);
  }
  void on_flush() { ++flushes_; }

  uint64_t version(std::string_view key) const { return version_of(key) + flushes_; }

 private:
  using Versions = std::array<std::atomic<uint64_t>, 16'384>;

  std::atomic<uint64_t>& version_of(std::string_view key) const {
    return (*versions_)[std::hash<std::string_view>()(key) % versions_->size()];
  }

  std::atomic<bool> watched_ = false;
  std::atomic<uint64_t> flushes_ = 0;
  std::once_flag once_;
  std::unique_ptr<Versions> versions_;
};

}  // namespace mcring
