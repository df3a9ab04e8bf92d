#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "placement/dialects.h"

namespace mcring::placement {

// The length of the /region/cluster/ that mcrouter sees at the start of a key, or 0.
size_t routing_prefix_length(std::string_view key);
// mcrouter hashes nothing from here on.
constexpr std::string_view kMcrouterStop = "|#|";

// Chooses the part of a key that counts, and hashes it. It keeps only the options that the placement takes.
class KeyHasher {
 public:
  explicit KeyHasher(const Spec& spec);

  // With a salt, the text lasts only until this thread's next call.
  std::string_view text_of(std::string_view key) const;
  uint32_t hash(std::string_view key) const {
    return has_options_ ? static_cast<uint32_t>(wide_hash(key)) : hash_.function(key);
  }
  // All the bits that the hash function has.
  uint64_t wide_hash(std::string_view key) const;
  HashFunction function() const { return hash_.function; }

  // Equal for two that hash every key alike. Fingerprints start with it, so a released one never changes.
  std::string description() const;

 private:
  std::string_view tagged(std::string_view key) const;

  KeyHash hash_;
  bool drops_routing_prefix_ = false;
  std::string stop_;
  std::string tag_;
  bool takes_empty_tag_ = false;
  std::string salt_;
  std::optional<uint64_t> seed_;
  bool has_options_;
};

}  // namespace mcring::placement
