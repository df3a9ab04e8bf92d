#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

namespace mcring::protocol {

// The lines of `stats` replies, combined over servers as if one server held it all.
class Stats {
 public:
  // In `stats settings` only the capacities add up.
  explicit Stats(bool settings = false) : settings_(settings) {}

  // Takes one server's STAT lines.
  void add(std::string_view reply);
  void set(std::string_view name, std::string value);
  // Empty if no server reported it.
  std::string_view get(std::string_view name) const;
  // The whole reply, END included.
  std::string text() const;

 private:
  void combine(std::string_view name, std::string& total, std::string_view value) const;

  bool settings_;
  std::vector<std::pair<std::string, std::string>> values_;  // in order of first appearance
  std::map<std::string, size_t, std::less<>> index_;
};

}  // namespace mcring::protocol
