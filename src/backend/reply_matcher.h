#pragma once

#include "backend/call.h"
#include "protocol/inbox.h"
#include "protocol/release.h"
#include "telemetry/counters.h"
#include "telemetry/metrics.h"

namespace mcring {

// Reads one connection's replies and hands each to the call that it answers.
//
// Invariant: the queue is in wire order, because replies are matched by position. A call stays in it even
// when its client has gone; taking it out would hand its reply to the next in line. Whatever does not fit the
// call at the front, by kind or by key, means that the connection is out of step and must be closed.
class ReplyMatcher {
 public:
  using Tally = telemetry::Tally<telemetry::ServerStat>;

  enum class Result {
    in_step,
    replies_dropped,  // The server has thrown away some replies, and nothing says how many.
    block_refused,    // The server has refused a line, and may be running its data block as commands.
    bad_reply,
  };

  ReplyMatcher(memory::Allocator& allocator, Tally& tally)
      : allocator_(allocator), tally_(tally), inbox_(allocator) {}

  protocol::Inbox& inbox() { return inbox_; }
  const CallQueue& waiting() const { return waiting_; }
  void expect(Call& call) { waiting_.push(call); }
  void expect_after(Call& earlier, Call& duplicate) { waiting_.insert_after(earlier, duplicate); }

  // Sizes the inbox for the next read, given the size of the last.
  void prepare_read(size_t last_read);
  // Answers every call that the inbox has a whole reply for. Unless the result is in_step, the connection has
  // to be closed.
  Result match(Time now, protocol::Features server);
  // The set of commands that have ever had a reply, made with protocol::bit_of().
  uint32_t commands_answered() const { return commands_answered_; }
  // Forgets the connection, and returns the calls that are unanswered.
  CallQueue reset();

 private:
  enum class Step { again, needs_bytes, replies_dropped, block_refused, out_of_step };

  Step read_line();
  Step read_block();
  Step read_error(std::string_view text, protocol::Code code);
  Step read_lack_of_memory();
  Step begin_value(std::string_view text, const protocol::ReplyLine& line);
  static Step add_stat(Call& call, std::string_view text);
  void end_command(std::string_view text, protocol::Code code);
  void answer_front(protocol::Code code);

  void answer(Call& call);

  memory::Allocator& allocator_;
  Tally& tally_;
  Time now_;
  protocol::Inbox inbox_;
  CallQueue waiting_;
  size_t last_value_ = 0;  // the latest value's size, which fades while replies have none
  protocol::Features server_;
  uint32_t commands_answered_ = 0;
  bool in_block_ = false;
  bool allows_blank_line_ = false;
  bool owes_end_ = false;  // A retrieval's last key has its value, and END is still to come.
};

}  // namespace mcring
