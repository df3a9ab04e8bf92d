#include "protocol/reply.h"

#include "protocol/words.h"

namespace mcring::protocol {
namespace {

constexpr uint32_t kLargestItem = 1U << 30;  // memcached's own ceiling for -I

struct Word {
  std::string_view text;
  Code code;
  bool alone;
};

// The commonest first.
constexpr Word kWords[] = {
    {"VALUE", Code::value, false},
    {"END", Code::end, true},
    {"STORED", Code::stored, true},
    {"VA", Code::va, false},
    {"HD", Code::hd, false},
    {"EN", Code::en, false},
    {"DELETED", Code::deleted, true},
    {"NOT_FOUND", Code::not_found, true},
    {"NOT_STORED", Code::not_stored, true},
    {"EXISTS", Code::exists, true},
    {"TOUCHED", Code::touched, true},
    {"NS", Code::ns, false},
    {"EX", Code::ex, false},
    {"NF", Code::nf, false},
    {"ME", Code::me, false},
    {"MN", Code::mn, true},
    {"STAT", Code::stat, false},
    {"OK", Code::ok, true},
    {"RESET", Code::reset, true},
    {"VERSION", Code::version, false},
    {"ERROR", Code::error, false},
    {"CLIENT_ERROR", Code::client_error, false},
    {"SERVER_ERROR", Code::server_error, false},
};

Code code_of(std::string_view word, std::string_view rest) {
  for (const Word& known : kWords) {
    if (known.text == word) return known.alone && !rest.empty() ? Code::invalid : known.code;
  }
  return to_number<uint64_t>(word) && is_blank(rest) ? Code::number : Code::invalid;
}

// Takes a space and up to nine digits off `text`, which has to end in something else.
std::optional<uint32_t> take_short_number(std::string_view& text) {
  uint32_t number = 0;
  size_t end = 1;
  if (text[0] != ' ') return std::nullopt;
  for (; end <= 9 && text[end] >= '0' && text[end] <= '9'; ++end) number = 10 * number + (text[end] - '0');
  text.remove_prefix(end);
  return end > 1 ? std::optional(number) : std::nullopt;
}

// A short cut for the line that most replies start with: `VALUE key flags length`, just as memcached writes
// it.
std::optional<ReplyLine> parse_plain_hit(std::string_view line) {
  constexpr std::string_view kStart = "VALUE ";
  if (!line.starts_with(kStart) || line[kStart.size()] == ' ') return std::nullopt;
  line.remove_prefix(kStart.size());
  ReplyLine reply{Code::value};
  reply.key = take_word(line);
  if (line.empty() || !take_short_number(line)) return std::nullopt;
  const std::optional<uint32_t> length = take_short_number(line);
  if (!length || line.size() != 2) return std::nullopt;
  reply.length = *length;
  return reply;
}

}  // namespace

ReplyLine parse_reply_line(std::string_view line) {
  if (!line.ends_with("\r\n")) return {};
  if (const std::optional<ReplyLine> hit = parse_plain_hit(line)) return *hit;
  std::string_view rest = without_ending(line);
  const std::string_view word = take_word(rest);
  ReplyLine reply{code_of(word, rest)};

  if (reply.code == Code::value) {
    reply.key = take_word(rest);
    if (!to_number<uint64_t>(take_word(rest))) return {};
  }
  if (reply.has_block()) {
    reply.length = to_number<uint32_t>(take_word(rest)).value_or(UINT32_MAX);
    if (reply.length > kLargestItem) return {};
  }
  if (reply.code == Code::value && !rest.empty() &&
      (!to_number<uint64_t>(take_word(rest)) || !rest.empty())) {
    return {};
  }
  reply.won = (reply.code == Code::va || reply.code == Code::hd) && rest.find(" W") != std::string_view::npos;
  return reply;
}

uint64_t cas_in(std::string_view reply) {
  const std::string_view line = without_ending(reply.substr(0, reply.find('\n')));
  if (line.starts_with("VALUE ") && std::ranges::count(line, ' ') != 4) return 0;
  const std::string_view prefix = line.starts_with("ME ") ? " cas=" : line.starts_with("HD ") ? " c" : " ";
  return number_after(prefix, line);
}

}  // namespace mcring::protocol
