#include "protocol/inbox.h"

#include <algorithm>

namespace mcring::protocol {

using memory::Buffer;

bool Inbox::prepare(size_t wanted) {
  wanted_ = static_cast<uint32_t>(wanted);
  const size_t kept = buffer_.size();
  if (kept == 0) {
    buffer_ = {};
    return true;
  }
  const size_t least = kept + kLeastRoom / 4;
  const size_t best = std::max(wanted, 2 * kept);
  Buffer other;
  if (buffer_.capacity() < best || buffer_.capacity() > 2 * best) {
    other = best <= kLeastRoom ? Buffer(allocator_, kLeastRoom)
                               : Buffer(allocator_, best, memory::Priority::prefetch);
  }
  if (other.capacity() == 0 && buffer_.capacity() < least) {
    other = least <= kLeastRoom ? Buffer(allocator_, kLeastRoom)
                                : Buffer(allocator_, 2 * kept, memory::priority_of(2 * kept, 0));
    if (other.capacity() == 0) return false;
  }
  if (other.capacity() == 0) {
    buffer_.compact();
  } else {
    other.append(buffer_.view());
    buffer_ = std::move(other);
  }
  return true;
}

ReadSpace Inbox::space() {
  if (buffer_.capacity() == 0 && wanted_ > kLeastRoom)
    buffer_ = Buffer(allocator_, wanted_, memory::Priority::prefetch);
  if (buffer_.capacity() == 0) buffer_ = Buffer(allocator_, kLeastRoom);
  return {sink_ != nullptr ? sink_->space().first(block_left_) : std::span<char>(), buffer_.space()};
}

void Inbox::commit(size_t bytes) {
  if (sink_ != nullptr) {
    const size_t direct = std::min(bytes, block_left_);
    sink_->commit(direct);
    block_left_ -= direct;
    bytes -= direct;
  }
  buffer_.commit(bytes);
  filled_ = buffer_.space().empty();
}

std::optional<std::string_view> Inbox::peek_line() {
  const std::string_view bytes = unread();
  searched_ = std::min(bytes.find('\n', searched_), bytes.size());
  if (searched_ == bytes.size()) return std::nullopt;
  return bytes.substr(0, searched_ + 1);
}

void Inbox::consume(size_t bytes) {
  buffer_.consume(bytes);
  searched_ = 0;
}

void Inbox::begin_block(size_t length, Buffer* sink, bool has_ending) {
  block_has_ending_ = has_ending;
  block_left_ = length;
  sink_ = sink;
}

bool Inbox::hand_over(size_t line_size) {
  constexpr size_t kWorthIt = 16 * memory::kKiB;
  const size_t arrived = std::min(buffer_.size(), block_left_);
  const std::string_view rest = unread().substr(arrived);
  if (arrived < kWorthIt || rest.size() > arrived / 4 || buffer_.capacity() > 2 * sink_->capacity() ||
      buffer_.size() + buffer_.space().size() < block_left_ + 2)
    return false;
  *sink_ = std::exchange(buffer_, Buffer(allocator_, rest));
  sink_->truncate(arrived);
  sink_->put_back(line_size);
  block_left_ -= arrived;
  return true;
}

Inbox::Block Inbox::continue_block() {
  const std::string_view part = unread().substr(0, block_left_);
  if (sink_ != nullptr) sink_->append(part);
  block_left_ -= part.size();
  consume(part.size());
  const std::string_view ending = block_has_ending_ ? unread().substr(0, 2) : "\r\n";
  if (block_left_ > 0 || ending.size() < 2) return Block::unfinished;

  if (sink_ != nullptr) std::exchange(sink_, nullptr)->append(ending);
  if (block_has_ending_) consume(2);
  return ending == "\r\n" ? Block::done : Block::badly_ended;
}

void Inbox::clear() {
  buffer_ = {};
  searched_ = 0;
  begin_block(0, nullptr);
}

}  // namespace mcring::protocol
