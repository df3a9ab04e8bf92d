#pragma once

#include "protocol/command_line.h"
#include "protocol/inbox.h"

namespace mcring::protocol {

constexpr size_t kMaxLine = 16 * memory::kKiB;
constexpr size_t kMaxRetrievalLine = 16 * memory::kMiB;
constexpr size_t kMaxLogin = 512;  // a line, and a value, from a client that has yet to log in

// One piece of work from a client. A multiget gives one for each key.
struct Message {
  Request request;          // its views last until the reader is next used
  memory::Buffer value;     // the data block with its line ending
  std::string_view answer;  // if set, what the client is told
  bool forward = true;      // with an answer too, when a refused value must take the old one with it
  bool last = true;         // false for all but the last key of a retrieval
  bool logs_in = false;     // the value is a user and password, and is not to be forwarded
  Echo echo;
  std::optional<Command> refused;  // the client's command, if its value was, and the request is now a delete
};

// Turns a client's bytes into Messages, one at a time, so that a client can be made to wait anywhere, also in
// the middle of a multiget.
class RequestReader {
 public:
  enum class Status {
    message,
    needs_bytes,   // read into inbox().space()
    needs_memory,  // try again later, or give_up()
    quit,
    line_too_long,  // this and the next cannot be answered: close
    bad_frame,
  };
  struct Limits {
    size_t max_value;
    size_t held = 0;  // the memory that the client's earlier requests still take
    Access access = Access::open;
  };

  explicit RequestReader(memory::Allocator& allocator) : allocator_(allocator), inbox_(allocator) {}

  Status next(Message& message, Scratch& scratch, const Limits& limits);
  // Its first byte decides.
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
  std::optional<Status> read_line(Message& message, Scratch& scratch);
  std::optional<Status> read_frame(Message& message, Scratch& scratch);
  std::optional<Status> take_command(Message& message);
  std::optional<Status> read_unfinished_line(Message& message);
  Status read_key(Message& message);
  std::optional<Status> find_room(const Limits& limits);
  Status read_block(Message& message);
  std::optional<Status> skip_line();
  Status refuse_line(Message& message, std::string_view answer);
  void refuse_value(std::string_view answer);
  bool prepare_read();

  memory::Allocator& allocator_;
  Inbox inbox_;
  Phase phase_ = Phase::first_byte;
  CommandLine line_;
  bool forward_ = true;
  bool is_binary_ = false;
  Access access_ = Access::open;
  bool giving_up_ = false;
  memory::Buffer names_;  // keeps line_'s key and options while its block arrives
  memory::Buffer value_;
};

}  // namespace mcring::protocol
