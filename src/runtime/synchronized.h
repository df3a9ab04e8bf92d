#pragma once

#include <mutex>
#include <utility>

namespace mcring {

// A value that any thread may copy or replace.
template <typename Value>
class Synchronized {
 public:
  Value get() const {
    const std::lock_guard lock(mutex_);
    return value_;
  }
  // Returns the old value.
  Value set(Value value) {
    const std::lock_guard lock(mutex_);
    return std::exchange(value_, std::move(value));
  }

 private:
  mutable std::mutex mutex_;
  Value value_;
};

}  // namespace mcring
