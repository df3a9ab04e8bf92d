#include "protocol/meta_line.h"

#include <bitset>

#include "protocol/base64.h"

namespace mcring::protocol {
namespace {

constexpr size_t kMaxWords = 18;  // after the verb
constexpr size_t kMaxOpaque = 32;
constexpr std::string_view kTooManyFlags = "CLIENT_ERROR options flags too long\r\n";
constexpr std::string_view kBadToken = "CLIENT_ERROR bad token in command line format\r\n";

// Checks a command's flags as memcached does, and writes them out again in their shortest form and first
// order.
class FlagReader {
 public:
  FlagReader(Request& request, Scratch& scratch) : request_(request), scratch_(scratch) {}

  std::string_view read(std::string_view flags) {
    for (std::string_view flag = take_word(flags); !flag.empty(); flag = take_word(flags)) {
      const auto letter = static_cast<uint8_t>(flag[0]);
      if (letter >= 127 || seen_[letter]) return "CLIENT_ERROR duplicate flag\r\n";
      seen_[letter] = true;
      if (!read_flag(flag[0], flag.substr(1))) return "CLIENT_ERROR invalid flag\r\n";
    }
    request_.options = {scratch_.data() + kMaxKey, out_.at};
    return error_;
  }

  // What is wrong with flags that were each well formed.
  std::string_view check_together() const {
    const auto mode_is_not = [this](std::string_view modes) {
      return seen_['M'] && modes.find(mode_) == std::string_view::npos;
    };
    if (request_.command == Command::ms && mode_is_not("EAPRS"))
      return "CLIENT_ERROR invalid mode for ms M token\r\n";
    if (request_.command == Command::ma && mode_is_not("I+D-"))
      return "CLIENT_ERROR invalid mode for ma M token\r\n";
    // A stand-in is sent a T as well, and memcached would run the block of a line with one flag too many.
    if (request_.command == Command::ms && !seen_['T'] &&
        std::ranges::count(request_.options, ' ') == kMaxWords - 2)
      return kTooManyFlags;
    return long_opaque_ ? "CLIENT_ERROR opaque token too long\r\n" : "";
  }

  void conclude() {
    request_.echoes_key = seen_['k'] && !is_plain_key(request_.key);
    if (request_.command == Command::mg) {
      const bool grants = seen_['N'] || seen_['R'];
      request_.repeatable = !grants && !expires_;
      if (grants || seen_['T']) request_.effect = Effect::modify;
    } else if (seen_['C'] || seen_['I'] || seen_['x'] || (seen_['M'] && mode_ != 'S')) {
      request_.effect = Effect::modify;
    }
  }

 private:
  bool read_flag(char letter, std::string_view token) {
    switch (letter) {
      case 'T':
        expires_ = token.starts_with('-');
        return number<int64_t>(letter, token, kBadToken);
      case 'N':
      case 'R':
        return number<int64_t>(letter, token, kBadToken);
      case 'C':
      case 'E':  // A server that is too old for E, or for x, answers with one error.
        return number<uint64_t>(letter, token, kBadToken);
      case 'F':
        return number<uint64_t>(letter, token, lines::kBadFormat);
      case 'D':
        return number<uint64_t>(letter, token, "CLIENT_ERROR invalid numeric delta value\r\n");
      case 'J':
        return number<uint64_t>(letter, token, "CLIENT_ERROR invalid numeric initial value\r\n");
      case 'M':
        if (token.size() == 1) {
          mode_ = token[0];
          out_ << " M" << mode_;
        } else {
          error_ = "CLIENT_ERROR incorrect length for M token\r\n";
        }
        return true;
      case 'O':
        long_opaque_ = token.size() + 1 > kMaxOpaque;
        if (!long_opaque_) out_ << " O" << token;
        return true;
      case 'b':
        decode_key();
        out_ << " b";
        return true;
      case 'q':  // the server must answer every request, since replies are matched by position
        request_.quiet = true;
        return true;
      case 'P':  // hints for proxies
      case 'L':
        return true;
      default:
        out_ << ' ' << letter;
        return std::string_view("cfhklstuvxI").find(letter) != std::string_view::npos;
    }
  }

  template <typename Number>
  bool number(char letter, std::string_view token, std::string_view error) {
    if (const std::optional<Number> value = to_number<Number>(token)) {
      out_ << ' ' << letter << *value;
    } else {
      error_ = error;
    }
    return true;
  }

  void decode_key() {
    const std::optional<std::string_view> key = decode_base64(request_.key, scratch_.data());
    if (!key) error_ = "CLIENT_ERROR error decoding key\r\n";
    request_.key = key.value_or("");
    request_.base64 = true;
  }

  Request& request_;
  Scratch& scratch_;
  Cursor out_{scratch_.data() + kMaxKey};
  std::bitset<128> seen_;
  std::string_view error_;
  char mode_ = 0;
  bool long_opaque_ = false;
  bool expires_ = false;
};

std::string_view parse_debug(std::string_view rest, Request& request, Scratch& scratch) {
  if (take_word(rest) != "b") return {};
  const std::optional<std::string_view> key = decode_base64(request.key, scratch.data());
  if (!key) return lines::kBadFormat;
  // The reply may hold the key as it is: see add_key_echo().
  if (key->find('\n') != std::string_view::npos)
    return "CLIENT_ERROR me cannot show a key with a line ending in it\r\n";
  request.key = *key;
  request.base64 = true;
  request.options = " b";
  return {};
}

size_t count_words(std::string_view text) {
  size_t count = 0;
  while (!take_word(text).empty()) ++count;
  return count;
}

}  // namespace

std::string_view parse_meta(std::string_view rest, Message& message, Scratch& scratch) {
  Request& request = message.request;
  const Command command = request.command;
  const bool too_many = rest.size() > 2 * kMaxWords && count_words(rest) > kMaxWords;
  request.key = take_word(rest);
  if (command == Command::ms) find_block(take_word(rest), message);

  if (request.key.empty()) return command == Command::me ? lines::kBadFormat : lines::kError;
  if (!is_valid_key(request.key) || rest.find('\0') != std::string_view::npos) return lines::kBadFormat;
  if (command == Command::me) return parse_debug(rest, request, scratch);
  if (too_many) {
    return command == Command::mg ? "CLIENT_ERROR options flags are too long\r\n" : kTooManyFlags;
  }
  if (command == Command::ms && !message.has_block) return lines::kBadFormat;

  FlagReader flags(request, scratch);
  if (const std::string_view error = flags.read(rest); !error.empty()) {
    return command == Command::md || command == Command::ma ? "CLIENT_ERROR invalid or duplicate flag\r\n"
                                                            : error;
  }
  flags.conclude();
  return flags.check_together();
}

}  // namespace mcring::protocol
