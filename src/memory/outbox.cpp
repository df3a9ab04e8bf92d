#include "memory/outbox.h"

#include <algorithm>

namespace mcring::memory {
namespace {

constexpr size_t kChunk = 16 * kKiB;
constexpr size_t kFrugalChunk = 512;
constexpr size_t kWorthMoving = 8 * kKiB;

}  // namespace

void Outbox::add_chunk(size_t least) {
  chunks_.emplace_back(
      allocator_, std::max(least, allocator_.budget().has_room(Priority::prefetch) ? kChunk : kFrugalChunk));
}

void Outbox::append(Buffer&& bytes) {
  Buffer taken = std::move(bytes);
  if (taken.size() < kWorthMoving) {
    append(taken.view());
  } else {
    size_ += taken.size();
    chunks_.push_back(std::move(taken));
  }
}

void Outbox::consume(size_t bytes) {
  size_ -= bytes;
  auto chunk = chunks_.begin();
  for (; chunk != chunks_.end() && chunk->size() <= bytes; ++chunk) bytes -= chunk->size();
  if (chunk != chunks_.end()) chunk->consume(bytes);
  chunks_.erase(chunks_.begin(), chunk);
}

}  // namespace mcring::memory
