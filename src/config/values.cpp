#include "config/values.h"

#include <fmt/ranges.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <span>

#include "config/text.h"

namespace mcring::config {
namespace {

struct Unit {
  std::string_view name;
  uint64_t factor;
};

// Largest first, as values are shown in the first unit that divides them.
constexpr Unit kTimeUnits[] = {{"d", 86'400'000}, {"h", 3'600'000}, {"m", 60'000},
                               {"min", 60'000},   {"s", 1000},      {"ms", 1}};
constexpr Unit kSizeUnits[] = {{"GiB", 1 << 30}, {"GB", 1'000'000'000}, {"MiB", 1 << 20}, {"MB", 1'000'000},
                               {"KiB", 1 << 10}, {"kB", 1000},          {"B", 1},         {"", 1}};

bool same_letters(std::string_view a, std::string_view b) {
  return std::ranges::equal(
      a, b, [](unsigned char x, unsigned char y) { return std::tolower(x) == std::tolower(y); });
}

std::string_view trimmed(std::string_view text) {
  while (text.starts_with(' ')) text.remove_prefix(1);
  while (text.ends_with(' ') || text.ends_with('\n')) text.remove_suffix(1);
  return text;
}

bool is_control(char byte) { return static_cast<unsigned char>(byte) < 0x20 || byte == 0x7F; }

std::string show_in(std::span<const Unit> units, uint64_t amount) {
  const auto unit = std::ranges::find_if(units, [amount](const Unit& u) { return amount % u.factor == 0; });
  return fmt::format("{}{}", amount / unit->factor, unit->name);
}

std::string_view digits_of(std::string_view text) {
  return text.substr(0, text.find_first_not_of("0123456789."));
}

// Nothing unless the text is a number and one of the units.
std::optional<double> read_amount(std::string_view text, std::span<const Unit> units) {
  const std::string_view digits = digits_of(text);
  double number = 0;
  const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), number);
  if (error != std::errc() || end != digits.data() + digits.size()) return std::nullopt;
  for (const Unit& unit : units) {
    if (same_letters(trimmed(text.substr(digits.size())), unit.name))
      return number * static_cast<double>(unit.factor);
  }
  return std::nullopt;
}

BadValue out_of_range(std::string_view text, std::string_view least, std::string_view most) {
  return {fmt::format("{} is out of range; use {} to {}", in_quotes(text), least, most)};
}

}  // namespace

std::string_view scalar(const Node& node) {
  if (node.kind == Node::Kind::list || node.kind == Node::Kind::map) {
    throw BadValue{fmt::format("this takes a single value, not a {}",
                               node.kind == Node::Kind::list ? "list" : "mapping")};
  }
  const std::string_view text = trimmed(node.text);
  if (text.empty()) throw BadValue{"the value is missing; give one or remove the line"};
  if (!is_utf8(text)) throw BadValue{fmt::format("{} is not UTF-8; save the file as UTF-8", in_quotes(text))};
  for (const std::string_view quote : {"“", "”", "‘", "’", "„"}) {
    if (!node.is_quoted && text.starts_with(quote))
      throw BadValue{fmt::format("{} is in curly quotes; type straight ones", in_quotes(text))};
  }
  return text;
}

uint32_t read_count(std::string_view text, uint32_t least, uint32_t most, std::string_view what) {
  const std::string prefix = what.empty() ? "" : std::string(what) + " ";
  if (text.empty() || text.find_first_not_of("0123456789") != std::string_view::npos) {
    throw BadValue{
        fmt::format("{}{} is not a whole number; use {} to {}", prefix, in_quotes(text), least, most)};
  }
  uint32_t number = 0;
  if (std::from_chars(text.data(), text.data() + text.size(), number).ec != std::errc() || number < least ||
      number > most) {
    throw BadValue{fmt::format("{}{:.30} is out of range; use {} to {}", prefix, text, least, most)};
  }
  return number;
}

uint32_t read_count_or(std::string_view word, std::string_view text, uint32_t most) {
  try {
    return text == word ? 0 : read_count(text, 1, most);
  } catch (const BadValue& bad) {
    throw BadValue{fmt::format("{}, or {}", bad.message, word)};
  }
}

double read_decimal(std::string_view text, double least, double most, std::string_view what) {
  double number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end() || !(number >= least && number <= most)) {
    throw BadValue{fmt::format("{}{}{} is not a number from {} to {}; use one that is", what,
                               what.empty() ? "" : " ", in_quotes(text), least, most)};
  }
  return std::abs(number);  // not -0
}

bool read_bool(std::string_view text) {
  const auto is = [text](std::string_view word) { return same_letters(text, word); };
  if (is("true") || is("yes") || is("on")) return true;
  if (is("false") || is("no") || is("off")) return false;
  throw BadValue{fmt::format("{} is neither true nor false; use one of them", in_quotes(text))};
}

Duration read_duration(std::string_view text, Duration least, Duration most) {
  const std::optional<double> amount = text == "0" ? 0 : read_amount(text, kTimeUnits);
  if (!amount && digits_of(text) == text) {
    throw BadValue{fmt::format("{0:.30} has no unit; write {0:.30}ms or {0:.30}s", text)};
  }
  if (!amount)
    throw BadValue{fmt::format("{} is not a duration; write a number and ms, s, m, h or d", in_quotes(text))};
  if (*amount < static_cast<double>(least.count()) || *amount > static_cast<double>(most.count())) {
    throw out_of_range(text, show_duration(least), show_duration(most));
  }
  return Duration(*amount > 0 ? std::max<int64_t>(1, std::llround(*amount)) : 0);
}

size_t read_size(std::string_view text, size_t least, size_t most) {
  const std::optional<double> amount = read_amount(text, kSizeUnits);
  if (!amount) {
    throw BadValue{
        fmt::format("{} is not a size; write a number and B, kB, MB, GB, KiB, MiB or GiB", in_quotes(text))};
  }
  if (*amount < static_cast<double>(least) && digits_of(text) == text) {
    throw BadValue{
        fmt::format("{:.30} has no unit, and is too few bytes; write {} or more", text, show_size(least))};
  }
  if (*amount < static_cast<double>(least) || *amount > static_cast<double>(most)) {
    throw out_of_range(text, show_size(least), show_size(most));
  }
  return static_cast<size_t>(*amount);
}

std::string read_name(std::string_view text) {
  if (text.empty() || text.size() > 255 || std::ranges::any_of(text, is_control) || !is_utf8(text)) {
    throw BadValue{fmt::format("{} cannot be a name; use 1 to 255 bytes of UTF-8 without control characters",
                               in_quotes(text))};
  }
  return std::string(text);
}

std::string read_path(const Node& node, std::string_view of_what) {
  const std::string_view path = scalar(node);
  if (path.empty() || std::ranges::any_of(path, [](unsigned char byte) { return byte < ' '; }))
    throw BadValue{fmt::format("this takes the path of a {}", of_what)};
  return std::string(path);
}

std::string read_hash_tag(const Node& node) {
  if (node.kind == Node::Kind::map || node.kind == Node::Kind::list) {
    throw BadValue{fmt::format("YAML takes bare brackets for a collection; put them in quotes: \"{}\"",
                               node.kind == Node::Kind::map ? "{}" : "[]")};
  }
  const std::string_view tag = scalar(node);
  if (tag.size() != 2) {
    throw BadValue{fmt::format("{} is not two bytes; give an opening and a closing one, such as \"{{}}\"",
                               in_quotes(tag))};
  }
  return std::string(tag);
}

std::string read_exact_text(const Node& node) {
  const bool is_blank = node.kind == Node::Kind::scalar && node.is_quoted && trimmed(node.text).empty();
  if (!is_blank) scalar(node);
  if (node.text.size() > kLongestText)
    throw BadValue{fmt::format("this is {} bytes long; use up to {}", node.text.size(), kLongestText)};
  return node.text;
}

std::string show_duration(Duration duration) {
  return duration.count() == 0 ? "0s" : show_in(kTimeUnits, static_cast<uint64_t>(duration.count()));
}

std::string show_size(size_t bytes) { return bytes == 0 ? "0" : show_in(kSizeUnits, bytes); }

std::string show_text(std::string_view text) {
  const auto is_tame = [](unsigned char byte) {
    return std::isalnum(byte) != 0 || byte == '_' || byte == '/';
  };
  const bool plain =
      !text.empty() && is_tame(text.front()) && is_tame(text.back()) && !same_letters(text, "null") &&
      std::ranges::all_of(text, [&](char byte) { return is_tame(byte) || byte == '.' || byte == '-'; });
  return plain ? std::string(text) : fmt::format("{:?}", text);
}

std::string some_of(std::span<const std::string> names, size_t most) {
  if (names.size() <= most) return fmt::to_string(fmt::join(names, ", "));
  return fmt::format("{} and {} more", fmt::join(names.first(most), ", "), names.size() - most);
}

}  // namespace mcring::config
