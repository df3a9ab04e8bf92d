#include "placement/label_order.h"

#include <algorithm>
#include <charconv>
#include <numeric>

namespace mcring::placement {
namespace {

bool is_digit(char byte) { return byte >= '0' && byte <= '9'; }

// Takes the leading digits, or else all that precedes the first digit.
std::string_view take_run(std::string_view& label) {
  size_t length = 1;
  while (length < label.size() && is_digit(label[length]) == is_digit(label[0])) ++length;
  const std::string_view run = label.substr(0, length);
  label.remove_prefix(length);
  return run;
}

// Nothing for a run that is not a number below 2^63.
std::optional<int64_t> number_in(std::string_view run) {
  int64_t number = 0;
  if (!is_digit(run[0]) || std::from_chars(run.begin(), run.end(), number).ec != std::errc())
    return std::nullopt;
  return number;
}

bool naturally_precedes(std::string_view a, std::string_view b) {
  while (!a.empty() && !b.empty()) {
    const std::string_view left = take_run(a);
    const std::string_view right = take_run(b);
    if (left == right) continue;
    const std::optional<int64_t> x = number_in(left);
    const std::optional<int64_t> y = number_in(right);
    if (!x || !y) return left < right;
    if (*x != *y) return *x < *y;
  }
  return !b.empty();
}

bool has_huge_number(std::string_view label) {
  while (!label.empty()) {
    if (const std::string_view run = take_run(label); is_digit(run[0]) && !number_in(run)) return true;
  }
  return false;
}

}  // namespace

std::vector<uint32_t> in_order(std::span<const std::string> labels, ServerOrder order) {
  std::vector<uint32_t> indexes(labels.size());
  std::iota(indexes.begin(), indexes.end(), 0);
  const auto label = [labels](uint32_t index) { return std::string_view(labels[index]); };
  if (order != ServerOrder::listed) std::ranges::stable_sort(indexes, {}, label);
  // Labels from DNS may have no natural order. A merge sort survives that, and the first sort settles the
  // result.
  if (order == ServerOrder::natural) std::ranges::stable_sort(indexes, naturally_precedes, label);
  return indexes;
}

std::optional<std::pair<uint32_t, uint32_t>> find_unordered(std::span<const std::string> labels) {
  const std::vector<uint32_t> sorted = in_order(labels, ServerOrder::natural);
  // Only a number that is compared as text can make a cycle. Without one, it is enough to check neighbours.
  const size_t reach = std::ranges::any_of(labels, has_huge_number) ? sorted.size() : 1;
  for (size_t i = 0; i < sorted.size(); ++i) {
    for (size_t j = i + 1; j < sorted.size() && j <= i + reach; ++j) {
      const std::string& first = labels[sorted[i]];
      const std::string& second = labels[sorted[j]];
      if (first != second && !naturally_precedes(first, second)) return std::pair(sorted[i], sorted[j]);
    }
  }
  return std::nullopt;
}

}  // namespace mcring::placement
