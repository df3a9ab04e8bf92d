#include "mcrouter/document.h"

#include <fmt/format.h>

#include <charconv>

#include "mcrouter/json.h"

namespace mcring::mcrouter {
namespace {

using config::Node;

// The line and column say exactly where, so a long path keeps only its end.
std::string clipped(std::string path) {
  constexpr size_t kLongestPath = 160;
  return path.size() <= kLongestPath ? std::move(path)
                                     : fmt::format("...{}", path.substr(path.size() - kLongestPath + 3));
}

bool is_word_byte(char byte) {
  return std::isalnum(static_cast<unsigned char>(byte)) != 0 || byte == '_' || byte == '-';
}

std::string member_path(const std::string& path, const std::string& name) {
  const bool is_plain = !name.empty() && std::ranges::all_of(name, is_word_byte);
  return clipped(
      fmt::format("{}{}{}", path, path.empty() ? "" : ".", is_plain ? name : config::in_quotes(name)));
}

std::string item_path(const std::string& path, size_t index) {
  return clipped(fmt::format("{}[{}]", path, index));
}

// A call such as @name(...), or a parameter such as %name%.
bool has_macro(std::string_view text) {
  if (text.starts_with('@')) return true;
  for (size_t open = text.find('%'); open != std::string_view::npos; open = text.find('%', open + 1)) {
    size_t end = open + 1;
    while (end < text.size() && is_word_byte(text[end])) ++end;
    if (end > open + 1 && text.substr(end).starts_with('%')) return true;
  }
  return false;
}

bool is_macro_type(std::string_view type) {
  constexpr std::string_view kTypes[] = {"if",     "foreach", "transform", "process", "merge",
                                         "select", "define",  "macroDef",  "constDef"};
  return std::ranges::count(kTypes, type) > 0;
}

Refusal macro_at(Origin origin, std::string_view text) {
  return {std::move(origin),
          fmt::format("{} belongs to mcrouter's macros, which are not expanded; write out what it stands for",
                      config::in_quotes(text))};
}

}  // namespace

Value::Value(Document& document, const Node& node, std::string path)
    : document_(&document), node_(&node), origin_{node.mark, std::move(path)} {}

const std::string& Value::text() const {
  if (!is_text()) refuse("this takes a string");
  return node_->text;
}

double Value::number(double least, double most) const {
  const std::string_view text = node_->text;
  double value = 0;
  if (is_text() || std::from_chars(text.begin(), text.end(), value).ec != std::errc() || value < least ||
      value > most)
    refuse(fmt::format("this takes a number from {} to {}", least, most));
  return value;
}

bool Value::boolean() const {
  if (is_text() || (node_->text != "true" && node_->text != "false")) refuse("this takes true or false");
  return node_->text == "true";
}

std::vector<Value> Value::items() const {
  if (!is_list()) refuse("this takes a list");
  std::vector<Value> all;
  for (const Node& item : node_->items)
    all.emplace_back(*document_, item, item_path(origin_.path, all.size()));
  return all;
}

Value Value::member(const Node::Entry& entry) const {
  document_->read_.insert(&entry.value);
  return {*document_, entry.value, member_path(origin_.path, entry.key)};
}

std::vector<std::pair<std::string, Value>> Value::members() const {
  if (!is_object()) refuse("this takes an object");
  std::vector<std::pair<std::string, Value>> all;
  for (const Node::Entry& entry : node_->entries) all.emplace_back(entry.key, member(entry));
  return all;
}

std::optional<Value> Value::find(std::string_view name) const {
  const auto found = std::ranges::find(node_->entries, name, &Node::Entry::key);
  return found == node_->entries.end() ? std::nullopt : std::optional(member(*found));
}

Value Value::at(std::string_view name) const {
  std::optional<Value> found = find(name);
  if (!found) refuse(fmt::format("this needs to be an object with \"{}\"; add that", name));
  return std::move(*found);
}

void Value::mark_as_used() const {
  if (document_->is_used_.insert(node_).second) document_->used_.push_back(*this);
}

bool Value::is_used() const { return document_->is_used_.contains(node_); }

Document::Document(std::string_view text, Findings& findings) : root_(parse_json(text)), findings_(findings) {
  if (const std::optional<Value> macros = root().find("macros")) throw macro_at(macros->origin(), "macros");
  screen(root_, "");
}

void Document::screen(Node& node, const std::string& path) {
  if (node.is_quoted && has_macro(node.text)) findings_.refuse(macro_at({node.mark, path}, node.text));
  for (size_t i = 0; i < node.items.size(); ++i) screen(node.items[i], item_path(path, i));

  std::map<std::string, size_t> last;
  for (size_t i = 0; i < node.entries.size(); ++i) last[node.entries[i].key] = i;
  std::vector<Node::Entry> kept;
  for (size_t i = 0; i < node.entries.size(); ++i) {
    Node::Entry& entry = node.entries[i];
    const Origin origin{entry.mark, member_path(path, entry.key)};
    if (last[entry.key] != i) {
      findings_.leave_out(origin, fmt::format("{} is given again further on, and only the last one counts.",
                                              config::in_quotes(entry.key)));
      continue;
    }
    if (has_macro(entry.key)) findings_.refuse(macro_at(origin, entry.key));
    if (entry.key == "type" && is_macro_type(entry.value.text))
      findings_.refuse(macro_at(origin, entry.value.text));
    screen(entry.value, origin.path);
    kept.push_back(std::move(entry));
  }
  node.entries = std::move(kept);
}

void Document::report_unread_members() {
  for (const Value& object : used_) {
    for (const Node::Entry& entry : object.node_->entries) {
      if (read_.contains(&entry.value)) continue;
      findings_.leave_out({entry.mark, member_path(object.origin().path, entry.key)},
                          fmt::format("{} is not converted; check that nothing depends on it.",
                                      config::in_quotes(entry.key)));
    }
  }
}

}  // namespace mcring::mcrouter
