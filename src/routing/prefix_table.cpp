#include "routing/prefix_table.h"

#include <algorithm>

namespace mcring::routing {

PrefixTable::PrefixTable(std::vector<Hop> hops) : hops_(std::move(hops)) {
  std::ranges::sort(hops_, {}, &Hop::prefix);
  hops_.empty() ? void(nodes_.emplace_back()) : void(build(0, hops_.size(), 0));
}

// The node for a run of the sorted prefixes. What its first and last have in common, all of them have.
uint32_t PrefixTable::build(size_t first, size_t end, uint32_t checked) {
  const std::string& text = hops_[first].prefix;
  const auto depth =
      static_cast<uint32_t>(std::ranges::mismatch(text, hops_[end - 1].prefix).in1 - text.begin());
  const auto next_byte = [&](size_t hop) -> uint32_t {
    return static_cast<unsigned char>(hops_[hop].prefix[depth]);
  };
  Node node{.text = text.data(), .checked = checked, .depth = depth};
  if (text.size() == depth) node.hop = &hops_[first++];
  if (first < end) {
    node.lowest = next_byte(first);
    node.branches = next_byte(end - 1) - node.lowest + 1;
    node.first_child = static_cast<uint32_t>(children_.size());
    children_.resize(children_.size() + node.branches);
  }
  const auto index = static_cast<uint32_t>(nodes_.size());
  nodes_.push_back(node);
  while (first < end) {
    size_t next = first + 1;
    while (next < end && next_byte(next) == next_byte(first)) ++next;
    const uint32_t child = build(first, next, depth + 1);
    children_[node.first_child + next_byte(first) - node.lowest] = child;
    first = next;
  }
  return index;
}

}  // namespace mcring::routing
