#include "protocol/item.h"

#include "protocol/reply.h"
#include "protocol/request_writer.h"

namespace mcring::protocol {

int64_t Item::exptime_of_copy(int64_t unix_time) const {
  if (ttl < 0) return 0;
  return ttl - 1 <= kLongestRelative ? ttl - 1 : std::min<int64_t>(unix_time + ttl - 2, INT32_MAX);
}

// Only `me` has no effect at all, but it may echo a binary key raw.
Request look_at(std::string_view key, Features server) {
  if (!is_plain_key(key)) return {.command = Command::mg, .base64 = true, .key = key, .options = " b c u"};
  return {.command = server.has(Feature::copying) ? Command::me : Command::gets,
          .only_inspects = true,
          .key = key};
}

Request look_with_flags_at(std::string_view key) {
  const bool is_plain = is_plain_key(key);
  return {
      .command = Command::mg, .base64 = !is_plain, .key = key, .options = is_plain ? " f c u" : " b f c u"};
}

Request fetch_of(std::string_view key, bool bumps) {
  std::string_view options = " b v f t c u";
  if (is_plain_key(key)) options.remove_prefix(2);
  if (bumps) options.remove_suffix(2);
  return {.command = Command::mg,
          .base64 = !is_plain_key(key),
          .only_inspects = true,
          .key = key,
          .options = options};
}

std::optional<Item> read_item(std::string_view reply) {
  const std::string_view line = reply.substr(0, reply.find('\n') + 1);
  std::string_view rest = without_ending(line);
  if (take_word(rest) != "VA") return std::nullopt;
  take_word(rest);
  Item item{reply.substr(line.size())};
  for (std::string_view flag = take_word(rest); !flag.empty(); flag = take_word(rest)) {
    if (flag[0] == 'f') item.flags = to_number<uint64_t>(flag.substr(1)).value_or(0);
    if (flag[0] == 'c') item.cas = to_number<uint64_t>(flag.substr(1)).value_or(0);
    // The server's clock may tick between finding the item and writing this, which wraps round.
    if (flag[0] == 't' && flag != "t-1")
      item.ttl = std::max(0, to_number<int32_t>(flag.substr(1)).value_or(0));
    item.is_contested |= flag == "W" || flag == "X" || flag == "Z";
  }
  return item;
}

std::optional<uint64_t> cas_if_won(std::string_view reply) {
  const std::string_view line = reply.substr(0, reply.find('\n') + 1);
  return parse_reply_line(line).won ? std::optional(number_after(" c", without_ending(line))) : std::nullopt;
}

uint64_t token_of(const Request& request) {
  return request.command == Command::cas ? request.number : number_after(" C", request.options);
}

bool can_answer_from_item(const Request& request) {
  if (request.command != Command::mg)
    return request.command == Command::get || request.command == Command::gets;
  for (std::string_view flags = request.options; !flags.empty();) {
    if (std::string_view("bcfkstuvO").find(take_word(flags)[0]) == std::string_view::npos) return false;
  }
  return true;
}

Code write_hit(Cursor& out, const Request& request, const Item& item) {
  const size_t length = item.block.size() - 2;
  if (request.command != Command::mg) {
    out << "VALUE " << request.key << ' ' << item.flags << ' ' << length;
    if (request.command == Command::gets) out << ' ' << item.cas;
    out << "\r\n" << item.block;
    return Code::value;
  }
  const bool with_value = request.has_flag('v');
  if (with_value) {
    out << "VA " << length;
  } else {
    out << "HD";
  }
  for (std::string_view flags = request.options; !flags.empty();) {
    const std::string_view flag = take_word(flags);
    if (flag[0] == 'c') out << " c" << item.cas;
    if (flag[0] == 'f') out << " f" << item.flags;
    if (flag[0] == 's') out << " s" << length;
    if (flag[0] == 't') out << " t" << item.ttl;
    if (flag[0] == 'O') out << ' ' << flag;
    if (flag[0] == 'k' && !request.echoes_key) write_key_echo(out, request);
  }
  out << "\r\n";
  if (with_value) out << item.block;
  return with_value ? Code::va : Code::hd;
}

}  // namespace mcring::protocol
