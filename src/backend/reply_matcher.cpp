#include "backend/reply_matcher.h"

#include <algorithm>

#include "backend/miss.h"

namespace mcring {
namespace {

using memory::Buffer;

constexpr size_t kMaxReplyLine = 1500;
constexpr size_t kMaxStats = 8 * memory::kMiB;
constexpr size_t kLargestInbox = 112 * memory::kKiB;  // The Allocator would map a larger block by itself.

// One byte of the client flags rules out nearly every item of a retrieval.
bool may_show_marker(const Call& call) {
  if (call.code != Code::value) return call.code != Code::end;
  const size_t flags_at = std::string_view("VALUE  ").size() + call.request.key.size();
  return call.reply.size() > flags_at && call.reply.view()[flags_at] == protocol::kMarkerFlags[0];
}

bool has_duplicate(const Call& call) { return call.next != nullptr && call.next->is_duplicate; }

}  // namespace

// The rest of a value that does not fit goes straight to its own buffer.
void ReplyMatcher::prepare_read(size_t last_read) {
  inbox_.prepare(
      std::clamp(4 * std::max(last_read, last_value_), protocol::Inbox::kLeastRoom, kLargestInbox));
}

ReplyMatcher::Result ReplyMatcher::match(Time now, protocol::Features server) {
  now_ = now;
  server_ = server;
  Step step = Step::again;
  while (step == Step::again) step = in_block_ ? read_block() : read_line();
  if (step == Step::needs_bytes) return Result::in_step;
  if (step == Step::replies_dropped) return Result::replies_dropped;
  return step == Step::block_refused ? Result::block_refused : Result::bad_reply;
}

CallQueue ReplyMatcher::reset() {
  inbox_.clear();
  in_block_ = owes_end_ = allows_blank_line_ = false;
  last_value_ = 0;
  return std::exchange(waiting_, {});
}

ReplyMatcher::Step ReplyMatcher::read_line() {
  const std::optional<std::string_view> text = inbox_.peek_line();
  if (text.value_or(inbox_.unread()).size() > kMaxReplyLine) return Step::out_of_step;
  if (!text) {
    const bool expects_line = !waiting_.empty() || owes_end_ || allows_blank_line_;
    return expects_line || inbox_.unread().empty() ? Step::needs_bytes : Step::out_of_step;
  }
  inbox_.consume(text->size());
  if (std::exchange(allows_blank_line_, false) && *text == "\r\n") return Step::again;
  const protocol::ReplyLine line = protocol::parse_reply_line(*text);
  if (is_error(line.code)) return read_error(*text, line.code);

  if (std::exchange(owes_end_, false)) return line.code == Code::end ? Step::again : Step::out_of_step;
  if (waiting_.empty()) return Step::out_of_step;
  Call& call = waiting_.front();
  if (std::exchange(call.awaits_barrier, false))
    return line.code == Code::mn ? Step::again : Step::out_of_step;
  if (!call.request.spec().may_get(line.code)) return Step::out_of_step;

  if (line.won) call.request.repeatable = false;
  if (line.has_block()) return begin_value(*text, line);
  if (line.code == Code::stat) return add_stat(call, *text);
  end_command(*text, line.code);
  return Step::again;
}

// An error line answers any command. Proxies also send one in place of a retrieval's END.
ReplyMatcher::Step ReplyMatcher::read_error(std::string_view text, Code code) {
  if (text == protocol::lines::kNoMemoryForReply) return read_lack_of_memory();
  if (std::exchange(owes_end_, false)) return Step::again;
  if (waiting_.empty()) return Step::out_of_step;
  if (std::exchange(waiting_.front().awaits_barrier, false)) return Step::again;

  const protocol::CommandSpec& spec = waiting_.front().request.spec();
  const bool skips_block =
      spec.syntax == protocol::Syntax::meta || server_.has(protocol::Feature::skips_bad_blocks);
  end_command(text, code);
  const bool is_in_step =
      !spec.has_block || code == Code::server_error || (code == Code::client_error && skips_block);
  return is_in_step ? Step::again : Step::block_refused;
}

// When memcached has no memory for a value on its disk, it throws away every reply that it has queued, those
// to earlier commands too. Only a barrier shows which command has failed.
ReplyMatcher::Step ReplyMatcher::read_lack_of_memory() {
  if (owes_end_ || waiting_.empty() || !waiting_.front().has_barrier || waiting_.front().awaits_barrier)
    return Step::replies_dropped;
  allows_blank_line_ = true;  // Since 1.6.40 the line has two endings.
  if (waiting_.front().ends_command) {
    end_command(protocol::lines::kNoMemoryForReply, Code::server_error);
    return Step::again;
  }
  for (bool last = false; !last;) {  // Any key of a merged get may be the large one.
    Call& call = waiting_.pop();
    last = call.ends_command;
    call.fail(Failure::reply_lost);
  }
  return Step::again;
}

ReplyMatcher::Step ReplyMatcher::begin_value(std::string_view text, const protocol::ReplyLine& line) {
  if (line.code == Code::value) {
    // Hits come in the order of the keys, so the keys before this one missed.
    const Call* hit = &waiting_.front();
    for (; hit->request.key != line.key; hit = hit->next) {
      if (hit->ends_command) return Step::out_of_step;
    }
    while (&waiting_.front() != hit) answer_front(Code::end);
  }

  // Of the calls that share the value, the first that has room for it receives it.
  const size_t bytes = text.size() + line.length + 2;
  last_value_ = bytes;
  while (!waiting_.front().make_room(bytes) && has_duplicate(waiting_.front())) answer_front(line.code);
  Call& call = waiting_.front();
  call.code = line.code;
  const bool kept = call.failure == Failure::none;
  inbox_.begin_block(line.length, kept ? &call.reply : nullptr);
  if (kept && !inbox_.hand_over(text.size())) call.reply.append(text);
  in_block_ = true;
  return Step::again;
}

ReplyMatcher::Step ReplyMatcher::read_block() {
  const protocol::Inbox::Block block = inbox_.continue_block();
  if (block == protocol::Inbox::Block::unfinished) return Step::needs_bytes;
  if (block == protocol::Inbox::Block::badly_ended) return Step::out_of_step;
  in_block_ = false;
  Call& call = waiting_.pop();
  bool ends_command = call.ends_command;
  while (!waiting_.empty() && waiting_.front().is_duplicate) {
    Call& duplicate = waiting_.front();
    ends_command = duplicate.ends_command;
    if (duplicate.make_room(call.reply.size())) duplicate.reply.append(call.reply.view());
    answer_front(call.code);
  }
  owes_end_ = call.code == Code::value && ends_command;
  answer(call);
  return Step::again;
}

ReplyMatcher::Step ReplyMatcher::add_stat(Call& call, std::string_view text) {
  if (call.reply.size() > kMaxStats) return Step::out_of_step;
  if (call.failure == Failure::none && call.reply.space().size() < text.size()) {
    Buffer larger = call.caller->room_for(call, 2 * call.reply.size() + 2 * kMaxReplyLine);
    if (larger.capacity() == 0) {
      call.failure = Failure::no_room;
    } else {
      larger.append(call.reply.view());
    }
    call.reply = std::move(larger);
  }
  if (call.failure == Failure::none) call.reply.append(text);
  return Step::again;
}

// A line without a block ends the command, and so every key that is left of a merged get.
void ReplyMatcher::end_command(std::string_view text, Code code) {
  last_value_ /= 2;
  for (bool last = false; !last;) {
    Call& call = waiting_.front();
    last = call.ends_command;
    if (code != Code::end) call.reply = Buffer(allocator_, text);
    answer_front(code);
  }
}

void ReplyMatcher::answer_front(Code code) {
  Call& call = waiting_.pop();
  call.code = code;
  answer(call);
}

void ReplyMatcher::answer(Call& call) {
  using telemetry::ServerStat;
  commands_answered_ |= bit_of(call.request.command);
  if (call.request.hides_markers && may_show_marker(call)) hide_marker(call, allocator_);
  if (call.request.command != Command::version) {
    tally_.add(ServerStat::replies);
    tally_.add(ServerStat::reply_microseconds, static_cast<uint64_t>((now_ - call.sent_at) / 1us));
  }
  if (call.request.spec().reads && call.code < Code::error)
    tally_.add(is_miss(call.code) ? ServerStat::misses : ServerStat::hits);
  call.answer();
}

}  // namespace mcring
