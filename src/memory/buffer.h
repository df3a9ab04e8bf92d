#pragma once

#include <algorithm>
#include <cassert>
#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>
#include <utility>

#include "memory/allocator.h"

namespace mcring::memory {

// Bytes in one block of an Allocator. It never grows by itself, so views into it stay valid, also across a
// move.
class Buffer {
 public:
  Buffer() = default;
  Buffer(Allocator& allocator, size_t capacity) : Buffer(allocator, allocator.take(capacity)) {}
  // Has no capacity if the budget refuses.
  Buffer(Allocator& allocator, size_t capacity, Priority priority)
      : Buffer(allocator, allocator.try_take(capacity, priority)) {}
  Buffer(Allocator& allocator, std::string_view bytes) : Buffer(allocator, bytes.size()) { append(bytes); }

  Buffer(Buffer&& other) noexcept { swap(other); }
  Buffer& operator=(Buffer&& other) noexcept {
    Buffer(std::move(other)).swap(*this);
    return *this;
  }
  ~Buffer() {
    if (data_ != nullptr) allocator_->give_back({data_, capacity_});
  }

  size_t capacity() const { return capacity_; }
  size_t size() const { return end_ - begin_; }
  bool empty() const { return begin_ == end_; }
  std::string_view view() const { return {data_ + begin_, size()}; }

  std::span<char> space() { return {data_ + end_, size_t{capacity_ - end_}}; }
  void commit(size_t bytes) { end_ += static_cast<uint32_t>(bytes); }
  void consume(size_t bytes) { begin_ += static_cast<uint32_t>(bytes); }
  // Undoes consume().
  void put_back(size_t bytes) { begin_ -= static_cast<uint32_t>(bytes); }
  void truncate(size_t bytes) { end_ = begin_ + static_cast<uint32_t>(std::min(bytes, size())); }

  // Returns the copy.
  std::string_view append(std::string_view bytes) {
    assert(bytes.size() <= space().size());
    if (bytes.empty()) return {};
    char* copy = static_cast<char*>(std::memcpy(data_ + end_, bytes.data(), bytes.size()));
    commit(bytes.size());
    return {copy, bytes.size()};
  }

  // Takes bytes out by moving those before them, so it suits a place near the front.
  void erase(size_t at, size_t bytes) {
    std::memmove(data_ + begin_ + bytes, data_ + begin_, at);
    consume(bytes);
  }

  // Moves the bytes to the front of the block.
  void compact() {
    if (!empty() && begin_ > 0) std::memmove(data_, data_ + begin_, size());
    end_ -= std::exchange(begin_, 0);
  }

 private:
  Buffer(Allocator& allocator, std::span<char> block)
      : allocator_(&allocator), data_(block.data()), capacity_(static_cast<uint32_t>(block.size())) {}

  void swap(Buffer& other) noexcept {
    std::swap(allocator_, other.allocator_);
    std::swap(data_, other.data_);
    std::swap(capacity_, other.capacity_);
    std::swap(begin_, other.begin_);
    std::swap(end_, other.end_);
  }

  Allocator* allocator_ = nullptr;
  char* data_ = nullptr;
  uint32_t capacity_ = 0;
  uint32_t begin_ = 0;
  uint32_t end_ = 0;
};

}  // namespace mcring::memory
