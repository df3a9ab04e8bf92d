#pragma once

#include <optional>
#include <string>
#include <vector>

#include "config/report.h"

namespace mcring::config {

// A YAML value with aliases and merge keys resolved. Scalars stay text: what one means depends on its key.
struct Node {
  enum class Kind { null, scalar, list, map };
  struct Entry;

  Kind kind = Kind::null;
  Mark mark;
  bool anchored = false;
  bool is_quoted = false;
  std::string text;
  std::vector<Node> items;
  std::vector<Entry> entries;

  const Node* find(std::string_view key) const;
};

struct Node::Entry {
  std::string key;
  Mark mark;
  Node value;
};

constexpr size_t kMaxDepth = 32;
constexpr size_t kMaxNodes = 200'000;  // counting each use of an alias

// Gives nothing if the text cannot be parsed. Repeated keys are reported and left out.
std::optional<Node> parse_yaml(const std::string& text, Report& report);

}  // namespace mcring::config
