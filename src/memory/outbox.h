#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "memory/buffer.h"

namespace mcring::memory {

// Bytes on their way to a socket. Small pieces are copied together; large ones change hands without a copy.
// Empty, it holds no block.
class Outbox {
 public:
  explicit Outbox(Allocator& allocator) : allocator_(allocator) {}

  // Room for up to `bytes`, to be followed by commit() with the end of what was written.
  char* reserve(size_t bytes) {
    if (chunks_.empty() || chunks_.back().space().size() < bytes) add_chunk(bytes);
    return chunks_.back().space().data();
  }
  void commit(const char* end) {
    const auto bytes = static_cast<size_t>(end - chunks_.back().space().data());
    chunks_.back().commit(bytes);
    size_ += bytes;
  }
  void append(std::string_view bytes) {
    if (!bytes.empty()) commit(std::copy(bytes.begin(), bytes.end(), reserve(bytes.size())));
  }
  void append(Buffer&& bytes);

  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  std::span<const Buffer> chunks() const { return chunks_; }
  void consume(size_t bytes);
  void clear() { consume(size_); }

 private:
  void add_chunk(size_t least);

  Allocator& allocator_;
  std::vector<Buffer> chunks_;
  size_t size_ = 0;
};

}  // namespace mcring::memory
