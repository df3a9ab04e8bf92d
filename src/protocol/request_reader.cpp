#include "protocol/request_reader.h"

#include "protocol/frame_parser.h"
#include "protocol/words.h"

namespace mcring::protocol {

using memory::Buffer;
using ReadStatus = RequestReader::Status;

ReadStatus RequestReader::next(Scratch& scratch, const Limits& limits) {
  access_ = limits.access;
  std::optional<Status> status;
  while (!status) {
    switch (phase_) {
      case Phase::first_byte:
        is_binary_ = inbox_.unread().starts_with(kRequestMagic);
        if (!inbox_.unread().empty()) phase_ = Phase::command;
        [[fallthrough]];
      case Phase::command:
        status = is_binary_ ? read_frame(scratch) : read_line(scratch);
        break;
      case Phase::keys:
        return read_key();
      case Phase::room_for_block:
        status = find_room(limits);
        break;
      case Phase::block:
        return read_block();
      case Phase::skip_line:
        status = skip_line();
        break;
      case Phase::ended:
        return message_.fixed_reply == lines::kOk ? Status::quit : Status::bad_frame;
    }
  }
  return *status;
}

// A client that fills the small buffer gets a larger one for as long as it does.
bool RequestReader::prepare_read() {
  names_ = {};
  return inbox_.prepare(inbox_.was_filled() && access_ != Access::locked ? 32 * memory::kKiB
                                                                         : Inbox::kLeastRoom);
}

std::optional<ReadStatus> RequestReader::read_line(Scratch& scratch) {
  const std::optional<std::string_view> text = inbox_.peek_line();
  if (access_ == Access::locked && text.value_or(inbox_.unread()).size() > kMaxLogin)
    return Status::line_too_long;
  if (!text) return read_unfinished_line();
  if (text->size() > kMaxLine && !starts_retrieval(*text)) return Status::line_too_long;
  if (text->size() > kMaxRetrievalLine) return refuse_line(lines::kLineTooLong);

  giving_up_ = false;
  inbox_.consume(text->size());
  message_ = parse_command_line(without_ending(*text), scratch);
  if (message_.hangs_up) return Status::quit;
  if (access_ == Access::locked) {
    // Its other fields do not matter.
    message_.logs_in = message_.request.command == Command::set && message_.has_block;
    message_.request.noreply = false;
    message_.fixed_reply = message_.logs_in ? "" : lines::kUnauthenticated;
  }
  return take_command();
}

std::optional<ReadStatus> RequestReader::read_frame(Scratch& scratch) {
  if (!inbox_.unread().empty() && !inbox_.unread().starts_with(kRequestMagic)) return Status::bad_frame;
  const std::optional<Frame> frame = parse_frame(inbox_.unread(), access_, scratch);
  if (!frame) {
    prepare_read();  // what is left is short enough for the smallest buffer
    return Status::needs_bytes;
  }
  inbox_.consume(frame->size);
  message_ = frame->message;
  if (message_.hangs_up) phase_ = Phase::ended;
  return take_command();
}

std::optional<ReadStatus> RequestReader::take_command() {
  message_.forward = message_.fixed_reply.empty();
  message_.logs_in &= message_.has_block;

  if (message_.has_block) {
    Request& request = message_.request;
    if (!message_.forward) request.key = request.options = {};
    names_ = Buffer(allocator_, request.key.size() + request.options.size());
    request.key = names_.append(request.key);
    request.options = names_.append(request.options);
    phase_ = Phase::room_for_block;
    return std::nullopt;
  }
  if (message_.forward && !message_.keys.empty()) return read_key();
  return Status::message;
}

std::optional<ReadStatus> RequestReader::read_unfinished_line() {
  const std::string_view text = inbox_.unread();
  if (text.size() > kMaxLine && !starts_retrieval(text.substr(0, kMaxLine))) return Status::line_too_long;
  if (text.size() >= kMaxRetrievalLine) return refuse_line(lines::kLineTooLong);
  if (prepare_read()) return Status::needs_bytes;
  if (!std::exchange(giving_up_, false)) return Status::needs_memory;
  // Any other line may have a data block behind it, which skipping would run as commands.
  return starts_retrieval(text) ? refuse_line(lines::kNoMemoryForLine) : Status::line_too_long;
}

ReadStatus RequestReader::refuse_line(std::string_view answer) {
  message_ = {{answer}};
  message_.forward = false;
  phase_ = Phase::skip_line;
  return Status::message;
}

std::optional<ReadStatus> RequestReader::skip_line() {
  const std::optional<std::string_view> text = inbox_.peek_line();
  inbox_.consume(text.value_or(inbox_.unread()).size());
  if (!text) {
    prepare_read();
    return Status::needs_bytes;
  }
  phase_ = Phase::command;
  return std::nullopt;
}

// The keys stay where they are in the inbox, which reads nothing more until the last is taken.
ReadStatus RequestReader::read_key() {
  message_.request.key = take_word(message_.keys);
  message_.last = is_blank(message_.keys);
  phase_ = message_.last ? Phase::command : Phase::keys;
  return Status::message;
}

// The whole value is reserved at once, or many half-received values could each wait for the others' memory.
std::optional<ReadStatus> RequestReader::find_room(const Limits& limits) {
  const size_t length = message_.request.value_length;
  if ((message_.logs_in || access_ == Access::locked) && length > kMaxLogin)
    return is_binary_ ? Status::bad_frame : Status::line_too_long;
  if (message_.forward) {
    if (length > limits.max_value && !message_.logs_in) {
      refuse_value(lines::kTooLarge);
    } else if (value_ = Buffer(allocator_, length + 2, memory::priority_of(length + 2, limits.held));
               value_.capacity() == 0) {
      if (!giving_up_) return Status::needs_memory;
      refuse_value(lines::kNoMemoryForValue);
    }
  }
  giving_up_ = false;
  inbox_.begin_block(length, value_.capacity() > 0 ? &value_ : nullptr, !is_binary_);
  phase_ = Phase::block;
  return std::nullopt;
}

// When memcached cannot take a set it drops the old value, so that nobody reads what was meant to be
// replaced. It does so for a too large `ms` in any mode. The proxy's own lack of memory must not cost a lock.
void RequestReader::refuse_value(std::string_view answer) {
  const Request refused = message_.request;
  message_.fixed_reply = answer;
  const bool replaces = refused.effect == Effect::overwrite ||
                        (!is_binary_ && refused.command == Command::ms && answer == lines::kTooLarge);
  message_.forward = !std::exchange(message_.logs_in, false) && replaces;
  message_.request = deletion_of(refused.key);
  message_.request.noreply = refused.noreply;
  message_.refused = refused.command;
}

ReadStatus RequestReader::read_block() {
  const Inbox::Block block = inbox_.continue_block();
  if (block == Inbox::Block::unfinished) {
    // The rest of a kept block goes straight to its own buffer.
    inbox_.prepare(value_.capacity() > 0 || access_ == Access::locked ? Inbox::kLeastRoom
                                                                      : 32 * memory::kKiB);
    return Status::needs_bytes;
  }
  if (block == Inbox::Block::badly_ended && message_.fixed_reply.empty()) {
    message_.fixed_reply = lines::kBadChunk;
    message_.forward = false;
    value_ = {};
  }
  message_.logs_in &= message_.forward;
  message_.forward &= !message_.logs_in;
  phase_ = Phase::command;
  return Status::message;
}

}  // namespace mcring::protocol
