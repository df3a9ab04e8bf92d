#include <array>

#include "backend/reply_matcher.h"
#include "fuzz/targets.h"
#include "protocol/stats.h"
#include "support/transcript.h"

namespace mcring::fuzz {
namespace {

using protocol::Code;
using protocol::Command;

struct Judge final : Caller {
  explicit Judge(memory::Allocator& source, const Call* first) : allocator(source), next(first) {}

  void on_answer(Call& call) override {
    require(&call == next++, "calls are answered once each, in order");
    require(
        call.request.spec().may_get(call.code) || is_error(call.code) || call.failure == Failure::reply_lost,
        "a reply is of its command's kind");
    if (call.failure != Failure::none) return;
    const std::string_view text = call.reply.view();
    if (call.code == Code::value || call.code == Code::va) {
      const std::string_view header = text.substr(0, text.find('\n') + 1);
      const protocol::ReplyLine line = protocol::parse_reply_line(header);
      require(call.code == Code::va || line.key == call.request.key, "a value is its own key's");
      require(text.size() == header.size() + line.length + 2 && text.ends_with("\r\n"), "a value is whole");
    }
    stats.add(text);
    protocol::cas_in(text);
    protocol::release_in(text);
  }
  memory::Buffer room_for(Call& /*call*/, size_t bytes) override {
    return bytes < 8000 ? memory::Buffer(allocator, bytes) : memory::Buffer();
  }

  memory::Allocator& allocator;
  const Call* next;
  protocol::Stats stats;
};

}  // namespace

// The first eight bytes choose the commands, and the rest is what the server sends. A capital first
// letter puts a barrier before each get.
void reply(std::string_view input) {
  constexpr size_t kCalls = 8;
  constexpr std::array kAsked = {Command::get,   Command::gets,   Command::set,    Command::incr,
                                 Command::gat,   Command::mg,     Command::ma,     Command::me,
                                 Command::stats, Command::remove, Command::version};
  if (input.size() < kCalls) return;
  memory::Budget budget(memory::kMiB);
  memory::Allocator allocator(budget);
  std::array<Call, kCalls> calls;
  Judge judge(allocator, calls.data());
  ReplyMatcher::Tally tally;
  ReplyMatcher matcher(allocator, tally);
  for (size_t i = 0; i < kCalls; ++i) {
    calls[i].request = {.command = kAsked[static_cast<uint8_t>(input[i] - 'a') % kAsked.size()],
                        .key = std::string_view("abcdefgh").substr(i, 1)};
    calls[i].caller = &judge;
    if (i > 0 && calls[i].request.command == Command::get)
      calls[i - 1].ends_command = calls[i - 1].request.command != Command::get;
    const bool starts_get = calls[i].request.command == Command::get && (i == 0 || calls[i - 1].ends_command);
    calls[i].has_barrier = calls[i].awaits_barrier = starts_get && input[0] < 'a';
    matcher.expect(calls[i]);
  }

  const size_t piece = 1 + input.size() % 50;
  for (input.remove_prefix(kCalls); !input.empty();) {
    matcher.prepare_read(piece);
    const size_t taken = testing::fill(matcher.inbox().space(), input.substr(0, piece));
    require(taken > 0, "there is always room to read");
    matcher.inbox().commit(taken);
    input.remove_prefix(taken);
    if (matcher.match({}, {}) != ReplyMatcher::Result::in_step) break;
  }
  require(static_cast<size_t>(judge.next - calls.data()) + matcher.reset().size() == kCalls,
          "no call is lost");
  judge.stats.text();
}

}  // namespace mcring::fuzz
