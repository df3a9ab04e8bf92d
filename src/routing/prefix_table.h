#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>
#include <vector>

namespace mcring::routing {

// Where the keys with one prefix go next.
struct Hop {
  std::string prefix;
  std::string pool;
  bool strips = false;

  size_t stripped() const { return strips ? prefix.size() : 0; }
};

// Finds a key's longest prefix in a radix tree, so the number of prefixes hardly matters. Immutable.
class PrefixTable {
 public:
  // The prefixes must differ.
  explicit PrefixTable(std::vector<Hop> hops);

  // Null if no prefix matches. One that strips does not match a key that it would leave empty.
  const Hop* find(std::string_view key) const {
    const Hop* longest = nullptr;
    for (const Node* node = nodes_.data();;) {
      if (key.size() < node->depth || !node->matches(key.data())) return longest;
      if (key.size() == node->depth) return node->hop != nullptr && !node->hop->strips ? node->hop : longest;
      if (node->hop != nullptr) longest = node->hop;
      const uint32_t branch = static_cast<unsigned char>(key[node->depth]) - node->lowest;
      if (branch >= node->branches || children_[node->first_child + branch] == 0) return longest;
      node = &nodes_[children_[node->first_child + branch]];
    }
  }

  // Sorted by prefix.
  const std::vector<Hop>& hops() const { return hops_; }

  PrefixTable(const PrefixTable&) = delete;  // The nodes point into hops_.
  PrefixTable& operator=(const PrefixTable&) = delete;
  ~PrefixTable() = default;

 private:
  // It stands for the first `depth` bytes of `text`, of which its parent has `checked` some.
  struct Node {
    const char* text = nullptr;
    const Hop* hop = nullptr;
    uint32_t checked = 0;
    uint32_t depth = 0;
    uint32_t lowest = 0;  // Its children are for this next byte and the following ones.
    uint32_t branches = 0;
    uint32_t first_child = 0;

    // A call of memcmp() would cost more than all the rest. The last word may overlap the one before.
    bool matches(const char* key) const {
      constexpr size_t kWord = 8;
      const auto differs_at = [&](size_t at) { return std::memcmp(key + at, text + at, kWord) != 0; };
      if (depth < kWord)
        return std::mismatch(key + checked, key + depth, text + checked).first == key + depth;
      for (size_t at = checked; at + kWord < depth; at += kWord) {
        if (differs_at(at)) return false;
      }
      return !differs_at(depth - kWord);
    }
  };

  uint32_t build(size_t first, size_t end, uint32_t checked);

  std::vector<Hop> hops_;
  std::vector<Node> nodes_;
  std::vector<uint32_t> children_;  // indexes of nodes; 0 for none
};

}  // namespace mcring::routing
