#include "config/report.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cctype>
#include <numeric>
#include <utility>

namespace mcring::config {
namespace {

constexpr size_t kMaxLines = 100;
constexpr size_t kMaxQuoted = 80;

std::string with_path(std::string_view path, std::string_view message) {
  return path.empty() ? std::string(message) : fmt::format("{}: {}", path, message);
}

size_t edit_distance(std::string_view typed, std::string_view meant) {
  const auto lower = [](unsigned char letter) { return std::tolower(letter); };
  std::vector<size_t> row(meant.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : typed) {
    size_t diagonal = row[0]++;
    for (size_t i = 1; i < row.size(); ++i) {
      const size_t change = lower(letter) == lower(meant[i - 1]) ? 0 : 1;
      diagonal = std::exchange(row[i], std::min({row[i] + 1, row[i - 1] + 1, diagonal + change}));
    }
  }
  return row.back();
}

}  // namespace

void Report::error(Mark mark, std::string_view path, std::string_view message) {
  errors_.push_back({mark, with_path(path, message)});
}

void Report::warn(Mark mark, std::string_view path, std::string_view message) {
  warnings_.push_back({mark, "warning: " + with_path(path, message)});
}

std::vector<std::string> Report::lines(std::vector<Entry> entries) const {
  std::ranges::stable_sort(entries, {},
                           [](const Entry& entry) { return std::pair(entry.mark.line, entry.mark.column); });
  std::vector<std::string> result;
  for (const Entry& entry : entries) {
    if (result.size() == kMaxLines) {
      result.push_back(fmt::format("{}: and {} more", file_, entries.size() - kMaxLines));
      break;
    }
    result.push_back(fmt::format("{}:{}:{}: {}", file_, entry.mark.line, entry.mark.column, entry.text));
  }
  return result;
}

std::string in_quotes(std::string_view text) {
  return fmt::format("{:?}{}", text.substr(0, kMaxQuoted), text.size() > kMaxQuoted ? "..." : "");
}

std::string suggest(std::string_view word, const std::vector<std::string_view>& choices) {
  const auto distance = [word](std::string_view choice) {
    return edit_distance(word.substr(0, kMaxQuoted), choice);
  };
  const std::string_view nearest = std::ranges::min(choices, {}, distance);
  std::vector<std::string_view> tied = choices;
  std::erase_if(tied, [&](std::string_view choice) { return distance(choice) > distance(nearest); });
  if (distance(nearest) <= 1 + nearest.size() / 5)
    return fmt::format("change it to \"{}\"", fmt::join(tied, "\" or \""));
  return fmt::format("use one of {}", fmt::join(choices, ", "));
}

}  // namespace mcring::config
