#pragma once

#include <fmt/format.h>

#include <algorithm>
#include <functional>
#include <string>
#include <vector>

#include "config/values.h"

namespace mcring::config {

// The key that a reader is at, for its error messages.
struct Place {
  Report& report;
  Format format;
  std::string path;

  Place below(std::string_view key) const {
    return {report, format, path.empty() ? std::string(key) : fmt::format("{}.{}", path, key)};
  }
  Place item(size_t index) const { return {report, format, fmt::format("{}[{}]", path, index)}; }
  void error(Mark mark, std::string_view message) const { report.error(mark, path, message); }
  void warn(Mark mark, std::string_view message) const { report.warn(mark, path, message); }

  // Runs a reader, and reports at `mark` if it throws.
  void attempt(Mark mark, const std::function<void()>& read) const {
    try {
      read();
    } catch (const BadValue& bad) {
      error(mark, bad.message);
    }
  }
};

// One key of a mapping. Reading, `convert`, the reload log and the check of the manual all go by these rows.
template <typename Owner>
struct Key {
  std::string_view name;  // "section.key" for a key of a nested mapping, to any depth
  std::function<void(const Node&, Owner&, const Place&)> read;
  std::function<std::string(const Owner&)> show;  // as YAML; empty while unset
  bool needs_restart = false;
};

template <typename Owner>
using KeyTable = std::vector<Key<Owner>>;

// Whether `name` is a key of the table, or a section of its keys.
template <typename Owner>
bool has_key(const KeyTable<Owner>& table, std::string_view name) {
  return std::ranges::any_of(table, [name](const Key<Owner>& key) {
    return key.name == name || (key.name.starts_with(name) && key.name[name.size()] == '.');
  });
}

// Says what to do about a key that is not in the table but is known from elsewhere, or returns nothing.
using Hint = std::string (*)(std::string_view key);

template <typename Owner>
void read_keys(const Node& map, const KeyTable<Owner>& table, Owner& owner, const Place& place,
               Hint hint = nullptr, const std::string& section = "") {
  std::vector<std::string_view> known;
  for (const Key<Owner>& key : table) {
    if (!key.name.starts_with(section)) continue;
    const std::string_view rest = key.name.substr(section.size());
    const std::string_view name = rest.substr(0, rest.find('.'));
    if (std::ranges::count(known, name) == 0) known.push_back(name);
  }
  if (map.kind == Node::Kind::null && !section.empty()) return;  // all its keys are commented out
  // A section whose first key is one of these may be written as that key's value alone.
  if (map.kind == Node::Kind::scalar && !section.empty() && (known[0] == "name" || known[0] == "pool")) {
    return read_keys({.kind = Node::Kind::map, .entries = {{std::string(known[0]), map.mark, map}}}, table,
                     owner, place, hint, section);
  }
  if (map.kind != Node::Kind::map) {
    place.error(map.mark,
                fmt::format("this takes keys and values, such as \"{}: ...\" on an indented line", known[0]));
    return;
  }
  for (const Node::Entry& entry : map.entries) {
    const auto key = std::ranges::find(table, section + entry.key, &Key<Owner>::name);
    if (std::ranges::count(known, entry.key) == 0) {
      const std::string advice = hint != nullptr ? hint(entry.key) : "";
      place.error(entry.mark, fmt::format("unknown key {}; {}", config::in_quotes(entry.key),
                                          advice.empty() ? suggest(entry.key, known) : advice));
    } else if (const Place inner = place.below(entry.key); key == table.end()) {
      read_keys(entry.value, table, owner, inner, nullptr, section + entry.key + ".");
    } else {
      inner.attempt(entry.value.mark, [&] { key->read(entry.value, owner, inner); });
    }
  }
}

// The index of `text` among `choices`.
inline size_t read_choice(std::string_view text, const std::vector<std::string_view>& choices) {
  const auto found = std::ranges::find(choices, text);
  if (found == choices.end())
    throw BadValue{fmt::format("unknown value {}; {}", in_quotes(text), suggest(text, choices))};
  return static_cast<size_t>(found - choices.begin());
}

// A single value counts as a list of one.
inline void for_each_item(const Node& node, const Place& place,
                          const std::function<void(const Node&, const Place&)>& read) {
  if (node.kind != Node::Kind::list) return read(node, place);
  if (node.items.empty()) throw BadValue{"the list is empty; add at least one address"};
  for (size_t i = 0; i < node.items.size(); ++i) {
    const Place item = place.item(i);
    item.attempt(node.items[i].mark, [&] { read(node.items[i], item); });
  }
}

// Rows for the common kinds of value.

template <typename Owner, typename Value, typename Read, typename Show>
Key<Owner> value_key(std::string_view name, Value Owner::*field, Read read, Show show) {
  return {name, [=](const Node& node, Owner& owner, const Place&) { owner.*field = read(scalar(node)); },
          [=](const Owner& owner) { return std::string(show(owner.*field)); }};
}

template <typename Owner>
Key<Owner> count_key(std::string_view name, uint32_t Owner::*field, uint32_t least, uint32_t most) {
  return value_key(
      name, field, [=](std::string_view text) { return read_count(text, least, most); },
      [](uint32_t count) { return std::to_string(count); });
}

template <typename Owner>
Key<Owner> duration_key(std::string_view name, Duration Owner::*field, Duration least, Duration most) {
  return value_key(
      name, field, [=](std::string_view text) { return read_duration(text, least, most); }, show_duration);
}

template <typename Owner>
Key<Owner> size_key(std::string_view name, size_t Owner::*field, size_t least, size_t most) {
  return value_key(
      name, field, [=](std::string_view text) { return read_size(text, least, most); }, show_size);
}

template <typename Owner>
Key<Owner> bool_key(std::string_view name, bool Owner::*field) {
  return value_key(name, field, read_bool, [](bool value) { return value ? "true" : "false"; });
}

template <typename Owner>
Key<Owner> file_key(std::string_view name, FileName Owner::*field) {
  return {name,
          [=](const Node& node, Owner& owner, const Place&) {
            owner.*field = {read_path(node, "file"), node.mark};
          },
          [=](const Owner& owner) { return (owner.*field).is_set() ? show_text((owner.*field).path) : ""; }};
}

// `choices` are in the order of the enumeration.
template <typename Owner, typename Enum>
Key<Owner> choice_key(std::string_view name, Enum Owner::*field,
                      const std::vector<std::string_view>& choices) {
  return value_key(
      name, field, [=](std::string_view text) { return static_cast<Enum>(read_choice(text, choices)); },
      [=](Enum value) { return choices[static_cast<size_t>(value)]; });
}

// Turns a key of a member struct into a key of the struct that holds it.
template <typename Owner, typename Part>
Key<Owner> within(Part Owner::*part, Key<Part> key) {
  return {key.name,
          [=](const Node& node, Owner& owner, const Place& place) { key.read(node, owner.*part, place); },
          [=](const Owner& owner) { return key.show(owner.*part); }};
}

}  // namespace mcring::config
