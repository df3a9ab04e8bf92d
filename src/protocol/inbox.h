#pragma once

#include <optional>
#include <span>
#include <string_view>

#include "memory/buffer.h"

namespace mcring::protocol {

// Where the next read from a socket goes: first the rest of a data block, if one is under way, then whatever
// follows it.
struct ReadSpace {
  std::span<char> block;
  std::span<char> rest;
};

// Cuts a byte stream into lines and data blocks. Between reads it has a buffer only for unread bytes.
class Inbox {
 public:
  static constexpr size_t kLeastRoom = 2 * memory::kKiB;
  enum class Block { unfinished, done, badly_ended };

  explicit Inbox(memory::Allocator& allocator) : allocator_(allocator) {}

  // Makes room for a read of about `wanted` bytes, or fewer if memory is short. Fails only if the unfinished
  // line has outgrown the buffer and the budget allows no larger one.
  bool prepare(size_t wanted);
  ReadSpace space();
  // Whether it keeps more than a quiet connection should.
  bool is_large() const { return buffer_.capacity() > 2 * std::max(kLeastRoom, buffer_.size()); }
  void commit(size_t bytes);
  // Whether the last read filled the space, so that more is probably waiting.
  bool was_filled() const { return filled_; }

  std::string_view unread() const { return buffer_.view(); }
  // The next line with its ending, left in place. A long line that arrives in pieces is searched only once.
  std::optional<std::string_view> peek_line();
  // Views into what is consumed stay valid until the next prepare().
  void consume(size_t bytes);

  // The next `length` bytes and a line ending are a data block, to be appended to `sink` or, without one,
  // dropped.
  // In a binary frame the ending is not sent, and is made up.
  void begin_block(size_t length, memory::Buffer* sink, bool has_ending = true);
  // Call right after begin_block(), with the size of the line that was consumed before it. If the buffer
  // holds little but that line and a large block, it replaces the sink's, so that neither is copied.
  bool hand_over(size_t line_size);
  Block continue_block();

  void clear();

 private:
  memory::Allocator& allocator_;
  memory::Buffer buffer_;
  memory::Buffer* sink_ = nullptr;
  size_t searched_ = 0;
  size_t block_left_ = 0;
  uint32_t wanted_ = 0;
  bool block_has_ending_ = true;
  bool filled_ = false;
};

}  // namespace mcring::protocol
