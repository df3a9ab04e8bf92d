#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "config/yaml.h"
#include "mcrouter/findings.h"

namespace mcring::mcrouter {

class Document;

// A value of the file with its place. Asking for a kind of value that it is not throws Refusal.
class Value {
 public:
  Value(Document& document, const config::Node& node, std::string path);

  const Origin& origin() const { return origin_; }
  [[noreturn]] void refuse(std::string message) const { throw Refusal{origin_, std::move(message)}; }

  bool is_same_as(const Value& other) const { return node_ == other.node_; }
  bool is_text() const { return node_->is_quoted; }
  bool is_list() const { return node_->kind == config::Node::Kind::list; }
  bool is_object() const { return node_->kind == config::Node::Kind::map; }

  const std::string& text() const;
  double number(double least, double most) const;
  bool boolean() const;
  std::vector<Value> items() const;
  std::vector<std::pair<std::string, Value>> members() const;
  // Nothing if this is not an object, so a route that is written as a string has all its defaults.
  std::optional<Value> find(std::string_view name) const;
  Value at(std::string_view name) const;

  // Says that this object went into the native file, so that each member that nobody asked for is reported.
  void mark_as_used() const;
  bool is_used() const;

 private:
  friend class Document;
  Value member(const config::Node::Entry& entry) const;

  Document* document_;
  const config::Node* node_;
  Origin origin_;
};

// mcrouter's file, and which parts of it have been read. That is how nothing gets dropped silently.
class Document {
 public:
  // Throws Refusal if the text is not JSON. Reports macros and repeated members.
  Document(std::string_view text, Findings& findings);

  Value root() { return {*this, root_, ""}; }
  void report_unread_members();

 private:
  friend class Value;
  void screen(config::Node& node, const std::string& path);

  config::Node root_;
  Findings& findings_;
  std::set<const config::Node*> read_;
  std::set<const config::Node*> is_used_;
  std::vector<Value> used_;
};

}  // namespace mcring::mcrouter
