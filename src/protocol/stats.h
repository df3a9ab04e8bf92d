#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

namespace mcring::protocol {

// The names and values of a reply's STAT lines.
std::vector<std::pair<std::string_view, std::string_view>> stats_in(std::string_view reply);
// Whether memcached only ever adds to this statistic. One that is not known here is taken for a level.
bool is_counter(std::string_view name);

// The lines of `stats` replies, combined over servers as if one server held it all.
class Stats {
 public:
  // In `stats settings` only the capacity adds up.
  explicit Stats(bool settings = false) : settings_(settings) {}

  // Takes one server's STAT lines.
  void add(std::string_view reply);
  void set(std::string_view name, std::string value);
  // Sets every value that `newer` has.
  void update(const Stats& newer);
  // Sets what adds up over servers to 0, as it is when none answers.
  void zero_amounts();
  size_t size() const { return values_.size(); }
  // Empty if no server reported it.
  std::string_view get(std::string_view name) const;
  // The whole reply, END included.
  std::string text() const;

 private:
  bool is_amount(std::string_view name) const;
  void combine(std::string_view name, std::string& total, std::string_view value) const;

  bool settings_;
  std::vector<std::pair<std::string, std::string>> values_;  // in order of first appearance
  std::map<std::string, size_t, std::less<>> index_;
};

}  // namespace mcring::protocol
