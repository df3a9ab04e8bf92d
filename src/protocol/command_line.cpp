#include "protocol/command_line.h"

#include <algorithm>
#include <optional>
#include <string>

#include "protocol/dump.h"
#include "protocol/meta_line.h"
#include "protocol/release.h"
#include "protocol/words.h"

namespace mcring::protocol {
namespace {

const std::string kVersionLine = "VERSION " + text_of(kOwnRelease) + " mcring " MCRING_VERSION "\r\n";

// The words after the verb of a classic command. Past the longest form, only their number matters.
struct Arguments {
  std::array<std::string_view, 7> words;
  size_t count = 0;

  explicit Arguments(std::string_view text) {
    while (count < words.size() && !(words[count] = take_word(text)).empty()) ++count;
  }
  std::string_view operator[](size_t index) const { return words[index]; }
  bool ends_in_noreply() const { return count > 0 && words[count - 1] == "noreply"; }
  // One more word is allowed, and ignored unless it is `noreply`.
  bool has(size_t fields) const { return count == fields || count == fields + 1; }
};

std::optional<Command> find_command(std::string_view verb) {
  const auto* found = std::ranges::find(kCommands, verb, &CommandSpec::verb);
  if (found == std::end(kCommands)) return std::nullopt;
  return static_cast<Command>(found - kCommands);
}

template <typename Number>
bool read(std::string_view word, Number& into) {
  const std::optional<Number> number = to_number<Number>(word);
  into = number.value_or(0);
  return number.has_value();
}

// Each of these returns the line to answer with, or nothing if the request is to be carried out.

// It passes over all the keys that fit in the longest one's length at once.
bool has_long_word(std::string_view text) {
  while (text.size() > kMaxKey) {
    const size_t space = text.rfind(' ', kMaxKey);
    if (space == std::string_view::npos) return true;
    text.remove_prefix(space + 1);
  }
  return false;
}

std::string_view parse_retrieval(std::string_view rest, Message& message) {
  if (is_blank(rest)) return lines::kError;
  if (message.request.spec().has_exptime && !read(take_word(rest), message.request.exptime))
    return lines::kBadExptime;
  message.request.repeatable = message.request.exptime >= 0;
  message.keys = rest;
  if (is_blank(rest)) return lines::kEnd;
  if (rest.find('\0') != std::string_view::npos) return lines::kBadFormat;
  if (rest.size() <= 2 * kMaxKeysPerRequest && !has_long_word(rest)) return {};
  for (size_t count = 0; !is_blank(rest); ++count) {
    if (take_word(rest).size() > kMaxKey) return lines::kBadFormat;
    if (count == kMaxKeysPerRequest) return lines::kTooManyKeys;
  }
  return {};
}

std::string_view parse_keyed(const Arguments& words, Message& message) {
  Request& request = message.request;
  const Syntax syntax = request.spec().syntax;
  const bool storage = syntax == Syntax::storage;
  if (storage) find_block(words[3], message);
  const size_t fields = storage ? (request.command == Command::cas ? 5 : 4) : 2;
  if (!words.has(fields) && !(syntax == Syntax::remove && words.count == 1)) return lines::kError;
  request.noreply = words.count > 1 && words.ends_in_noreply();
  request.key = words[0];

  if (syntax == Syntax::remove) {
    const size_t extra = words.count - (request.noreply ? 2 : 1);
    if (extra > 1 || (extra == 1 && words[1] != "0")) {
      return "CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]\r\n";
    }
  }
  if (!is_valid_key(request.key)) return lines::kBadFormat;
  if (syntax == Syntax::arithmetic && !read(words[1], request.number)) {
    return "CLIENT_ERROR invalid numeric delta argument\r\n";
  }
  if (syntax == Syntax::touch && !read(words[1], request.exptime)) return lines::kBadExptime;
  if (storage &&
      (!message.has_block || !read(words[1], request.client_flags) || !read(words[2], request.exptime) ||
       (request.command == Command::cas && !read(words[4], request.number)))) {
    return lines::kBadFormat;
  }
  return {};
}

// Whether the words ask for a list of keys. They become the request's options.
bool read_dump(const Arguments& words, size_t count, Request& request, Scratch& scratch) {
  Cursor out{scratch.data()};
  for (size_t i = 0; i < count; ++i) {
    if (words[i].size() > kMaxKey) return false;
    out << ' ' << words[i];
  }
  request.options = {scratch.data(), out.at};
  return words.count == count && dump_in(request);
}

std::string_view parse_keyless(const Arguments& words, Message& message, Scratch& scratch) {
  Request& request = message.request;
  switch (request.command) {
    case Command::stats:
      if (words[0] != "cachedump") return choose_stats(words[0], request, scratch);
      if (to_number<uint64_t>(words[1]) >= kSlabClasses) return "CLIENT_ERROR Illegal slab id\r\n";
      return read_dump(words, 3, request, scratch) ? "" : lines::kBadFormat;
    case Command::lru_crawler:
      return read_dump(words, 2, request, scratch) ? "" : lines::kRefused;
    case Command::flush_all:
      if (words.count > 2) return lines::kError;
      request.noreply = words.ends_in_noreply();
      return words.count == (request.noreply ? 1U : 0U) || read(words[0], request.exptime)
                 ? ""
                 : lines::kBadExptime;
    case Command::verbosity:
      if (!words.has(1)) return lines::kError;
      request.noreply = words.ends_in_noreply();
      return to_number<uint32_t>(words[0]) ? lines::kOk : lines::kBadFormat;
    case Command::mn:
      return "MN\r\n";
    case Command::version:
      return kVersionLine;
    default:
      message.hangs_up = true;
      return {};
  }
}

// A web page can make a browser post to this port, and the request's body must not run as commands.
bool is_http(std::string_view line) {
  std::string_view last;
  while (!is_blank(line)) last = take_word(line);
  return last.starts_with("HTTP/");
}

}  // namespace

Message parse_command_line(std::string_view line, Scratch& scratch) {
  std::string_view rest = line;
  const std::string_view verb = take_word(rest);
  const std::optional<Command> command = find_command(verb);
  Message parsed;
  parsed.request.command = command.value_or(Command::mn);
  if (!command) {
    parsed.hangs_up = is_http(line);
    parsed.fixed_reply = std::ranges::count(kRefusedVerbs, verb) > 0 ? lines::kRefused : lines::kError;
    return parsed;
  }

  parsed.request.effect = spec_of(*command).effect;
  switch (parsed.request.spec().syntax) {
    case Syntax::retrieval:
      parsed.fixed_reply = parse_retrieval(rest, parsed);
      break;
    case Syntax::meta:
      parsed.fixed_reply = parse_meta(rest, parsed, scratch);
      break;
    case Syntax::keyless:
      parsed.fixed_reply = parse_keyless(Arguments(rest), parsed, scratch);
      break;
    default:
      parsed.fixed_reply = parse_keyed(Arguments(rest), parsed);
  }
  return parsed;
}

std::string_view version_line() { return kVersionLine; }

std::string_view choose_stats(std::string_view section, Request& request, Scratch& scratch) {
  constexpr std::string_view kSections[] = {"",      "proxy", "hotkeys",  "settings", "items",
                                            "slabs", "sizes", "extstore", "reset"};
  // Only a text client can have cachedump.
  constexpr std::string_view kRefusedSections[] = {"detail", "conns", "sizes_enable", "sizes_disable",
                                                   "cachedump"};
  if (std::ranges::count(kRefusedSections, section) > 0) return lines::kRefused;
  if (std::ranges::count(kSections, section) == 0) return lines::kError;
  Cursor out{scratch.data()};
  if (!section.empty()) out << ' ' << section;
  request.options = {scratch.data(), out.at};
  return {};
}

bool starts_retrieval(std::string_view text) {
  const std::optional<Command> command = find_command(take_word(text));
  return command && spec_of(*command).syntax == Syntax::retrieval;
}

}  // namespace mcring::protocol
