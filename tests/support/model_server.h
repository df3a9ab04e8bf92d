#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace mcring::testing {

// As much of memcached as the simulation's clients and the proxy's own requests use. Items expire only when
// they are given a negative time, or a time by `ms` or under one of the proxy's own keys.
class ModelServer {
 public:
  // Runs the whole commands at the start of `input`, removes them, and returns their replies.
  std::string serve(std::string& input);
  void set_second(int64_t second) { second_ = second; }
  void set_release(const std::string& release) { release_ = release; }
  void restart() {
    items_.clear();
    last_cas_ = flushes_ = 0;
  }
  // As memcached's slab mover does, which before 1.6.24 gave each item a new CAS value.
  void move_items();
  void store(const std::string& key, const std::string& value) { items_[key] = {value, ++last_cas_}; }
  void remove(const std::string& key) { items_.erase(key); }
  std::optional<std::string> find(const std::string& key) const {
    return items_.contains(key) ? std::optional(items_.at(key).value) : std::nullopt;
  }
  std::vector<std::string> keys() const;

 private:
  struct Item {
    std::string value;
    uint64_t cas;
    std::string flags = "0";
    int64_t expires = INT64_MAX;
  };
  using Words = std::vector<std::string>;

  std::string run(const Words& words, const std::string& block);
  std::string retrieve(const Words& words);
  std::string run_meta_set(const Words& words, const std::string& block);
  std::string run_meta(const Words& words, const std::string& block);
  // Returns the classic reply.
  std::string_view put(std::string_view mode, const std::string& key, const std::string& value);

  std::string release_ = "1.6.18";
  std::map<std::string, Item> items_;
  uint64_t last_cas_ = 0;
  uint64_t flushes_ = 0;
  int64_t second_ = 0;
  int64_t expired_by_ = 0;
};

}  // namespace mcring::testing
