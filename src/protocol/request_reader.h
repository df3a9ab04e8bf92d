#pragma once

#include "protocol/command_line.h"
#include "protocol/inbox.h"

namespace mcring::protocol {

constexpr size_t kMaxLine = 16 * memory::kKiB;
constexpr size_t kMaxRetrievalLine = 16 * memory::kMiB;
constexpr size_t kMaxLogin = 512;  // a line, and a value, from a client that has yet to log in

// Turns a client's bytes into Messages, one at a time, so that a client can be made to wait anywhere, also in
// the middle of a multiget.
class RequestReader {
 public:
  enum class Status {
    message,
    needs_bytes,   // read into inbox().space()
    needs_memory,  // try again later, or give_up()
    quit,
    line_too_long,  // This and bad_frame cannot be answered, so close the connection.
    bad_frame,
  };
  struct Limits {
    size_t max_value;
    size_t held = 0;  // the memory that the client's earlier requests still take
    Access access = Access::open;
  };

  explicit RequestReader(memory::Allocator& allocator) : allocator_(allocator), inbox_(allocator) {}

  Status next(Scratch& scratch, const Limits& limits);
  // What next() has found, and its data block with the line ending. Both last until the reader is next used,
  // and the caller takes the block.
  Message& message() { return message_; }
  memory::Buffer& value() { return value_; }
  // The client's first byte decides this.
  bool is_binary() const { return is_binary_; }
  // Refuses the request that needs memory.
  void give_up() { giving_up_ = true; }

  Inbox& inbox() { return inbox_; }
  // Memory taken by a request that has not all arrived.
  size_t unfinished() const { return value_.capacity() + inbox_.unread().size(); }
  // Frees everything. Nothing may be read after this.
  void clear() {
    inbox_.clear();
    names_ = {};
    value_ = {};
  }

 private:
  enum class Phase { first_byte, command, keys, room_for_block, block, skip_line, ended };

  // Each returns nothing when it has only moved on to another phase.
  std::optional<Status> read_line(Scratch& scratch);
  std::optional<Status> read_frame(Scratch& scratch);
  std::optional<Status> take_command();
  std::optional<Status> read_unfinished_line();
  Status read_key();
  std::optional<Status> find_room(const Limits& limits);
  Status read_block();
  std::optional<Status> skip_line();
  Status refuse_line(std::string_view answer);
  void refuse_value(std::string_view answer);
  bool prepare_read();

  memory::Allocator& allocator_;
  Inbox inbox_;
  Phase phase_ = Phase::first_byte;
  Message message_;
  bool is_binary_ = false;
  Access access_ = Access::open;
  bool giving_up_ = false;
  memory::Buffer names_;  // keeps the message's key and options while its block arrives
  memory::Buffer value_;
};

}  // namespace mcring::protocol
