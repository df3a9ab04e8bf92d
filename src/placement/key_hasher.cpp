#include "placement/key_hasher.h"

#include <fmt/format.h>

namespace mcring::placement {

size_t routing_prefix_length(std::string_view key) {
  if (!key.starts_with('/')) return 0;
  const size_t second = key.find('/', 1);
  const size_t third = second == std::string_view::npos ? second : key.find('/', second + 1);
  return third == std::string_view::npos ? 0 : third + 1;
}

KeyHasher::KeyHasher(const Spec& spec) : hash_(hash_of(spec)), tag_(spec.hash_tag) {
  if (spec.dialect->family == Family::mcrouter) {
    drops_routing_prefix_ = !spec.hashes_routing_prefix;
    stop_ = kMcrouterStop;
    salt_ = spec.hash_salt;
  } else if (spec.dialect->family == Family::memcached_proxy) {
    stop_ = spec.hash_stop;
    takes_empty_tag_ = !tag_.empty();
    if (spec.hash_seed && hash_.name == "xxh3") seed_ = xxh3_64(*spec.hash_seed);
  }
  has_options_ = !stop_.empty() || !tag_.empty() || seed_.has_value();
}

std::string_view KeyHasher::tagged(std::string_view key) const {
  const size_t open = key.find(tag_[0]);
  if (open == std::string_view::npos) return key;
  const size_t close = key.find(tag_[1], open + 1);
  if (close == std::string_view::npos || (close == open + 1 && !takes_empty_tag_)) return key;
  return key.substr(open + 1, close - open - 1);
}

std::string_view KeyHasher::text_of(std::string_view key) const {
  if (drops_routing_prefix_) key.remove_prefix(routing_prefix_length(key));
  if (!stop_.empty()) key = key.substr(0, key.find(stop_));
  if (!tag_.empty()) key = tagged(key);
  if (salt_.empty()) return key;
  thread_local std::string salted;  // keeps its capacity, so that a look-up does not allocate
  return salted.assign(key).append(salt_);
}

uint64_t KeyHasher::wide_hash(std::string_view key) const {
  const std::string_view text = text_of(key);
  if (seed_) return seeded_xxh3_64(text, *seed_);
  return hash_.wide != nullptr ? hash_.wide(text) : hash_.function(text);
}

std::string KeyHasher::description() const {
  std::string text = fmt::format("{} {}", hash_.name, tag_);
  if (takes_empty_tag_) text += " even if empty";
  if (drops_routing_prefix_) text += " after the routing prefix";
  if (!stop_.empty()) text += fmt::format(" stop {}:{}", stop_.size(), stop_);
  if (!salt_.empty()) text += fmt::format(" salt {}:{}", salt_.size(), salt_);
  if (seed_) text += fmt::format(" seed {}", *seed_);
  return text;
}

}  // namespace mcring::placement
