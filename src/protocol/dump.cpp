#include "protocol/dump.h"

#include <fmt/format.h>

#include "protocol/words.h"

namespace mcring::protocol {
namespace {

constexpr std::string_view kKeyField = "key=";

std::optional<uint64_t> bit_of_class(std::string_view word) {
  const uint64_t number = to_number<uint64_t>(word).value_or(kSlabClasses);
  return number < kSlabClasses ? std::optional(uint64_t{1} << number) : std::nullopt;
}

// `all`, `hash`, or classes between commas.
std::optional<Dump> read_metadump(std::string_view classes) {
  if (classes == "all" || classes == "hash") return Dump();
  Dump dump{.classes = 0};
  do {
    const std::string_view word = classes.substr(0, classes.find(','));
    const std::optional<uint64_t> bit = bit_of_class(word);
    if (!bit) return std::nullopt;
    dump.classes |= *bit;
    classes.remove_prefix(std::min(word.size() + 1, classes.size()));
  } while (!classes.empty());
  return dump;
}

}  // namespace

std::optional<Dump> dump_in(const Request& request) {
  std::string_view rest = request.options;
  const std::string_view kind = take_word(rest);
  const std::string_view classes = take_word(rest);
  if (request.command == Command::lru_crawler && kind == "metadump") return read_metadump(classes);
  if (request.command != Command::stats || kind != "cachedump") return std::nullopt;
  const std::optional<uint64_t> bit = bit_of_class(classes);
  const std::optional<uint64_t> limit = to_number<uint64_t>(take_word(rest));
  if (!bit || !limit) return std::nullopt;
  return Dump{true, *bit, *limit == 0 ? UINT64_MAX : *limit};
}

std::string dumped_key(std::string_view line) {
  return percent_decoded(take_word(line).substr(kKeyField.size()));
}

bool Dump::includes(std::string_view line) const {
  return (classes >> (number_after(" cls=", line) % kSlabClasses) & 1) != 0;
}

std::string Dump::show(std::string_view line, std::string_view prefix) const {
  if (!is_cachedump)
    return fmt::format("{}{}{}\n", kKeyField, percent_encoded(prefix), line.substr(kKeyField.size()));
  const std::string key = dumped_key(line);
  if (!is_plain_key(key) || !is_plain_key(prefix)) return {};
  // A metadump has only the size of the whole item, with its header, CAS value, key and line ending.
  const uint64_t overhead = 48 + (number_after(" cas=", line) != 0 ? 8 : 0) + key.size() + 1 + 2;
  return fmt::format("ITEM {}{} [{} b; {} s]\r\n", prefix, key,
                     std::max(number_after(" size=", line), overhead) - overhead,
                     number_after(" exp=", line));
}

// libmemcached takes CLIENT_ERROR for the end of a cachedump, and aborts its program on SERVER_ERROR.
std::string Dump::error(std::string_view line) const {
  return std::string(is_cachedump ? lines::kError : line);
}

}  // namespace mcring::protocol
