#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

// What differs between memcached's releases. docs/servers.md has the same table for operators.
namespace mcring::protocol {

using Release = std::array<unsigned, 3>;

// The release that a reply to `version` names, if it names one.
std::optional<Release> release_in(std::string_view version_line);
std::string text_of(const Release& release);

// In the order of kFirstWith.
enum class Feature : uint8_t {
  reply_barrier,     // `mn` makes the server write out the replies that it has queued
  copying,           // `mg` and `me` show all that a copy of an item needs, and every key can be listed
  meta,              // before, `ms` had another syntax, or `md` misjudged CAS values
  bare_mg,           // `mg` needs no flag
  large_flags,       // it may have been built with 64-bit client flags
  steady_cas,        // before, moving an item between slabs or from disk gave it a new CAS value
  chosen_cas,        // the meta flag E
  skips_bad_blocks,  // before, the data block of a refused storage command was run as commands
  count_,
};

constexpr Release kFirstWith[] = {{1, 6, 0},  {1, 6, 9},  {1, 6, 13}, {1, 6, 18},
                                  {1, 6, 22}, {1, 6, 24}, {1, 6, 27}, {1, 6, 40}};
static_assert(std::size(kFirstWith) == static_cast<size_t>(Feature::count_));

constexpr const Release& first_with(Feature feature) { return kFirstWith[static_cast<size_t>(feature)]; }

// What one server can do.
class Features {
 public:
  // A server that names no release is given credit for nothing.
  constexpr Features() = default;
  constexpr explicit Features(const Release& release) : bits_(kKnown) {
    for (size_t i = 0; i < std::size(kFirstWith); ++i) set(static_cast<Feature>(i), release >= kFirstWith[i]);
  }

  constexpr bool has(Feature feature) const { return (bits_ & bit(feature)) != 0; }
  constexpr void set(Feature feature, bool has) {
    bits_ = has ? bits_ | bit(feature) : bits_ & ~bit(feature);
  }
  // The parser of 1.6.40 takes the last word of `delete noreply` for the option as well as the key.
  constexpr bool may_take_key_for_noreply() const {
    return (bits_ & kKnown) == 0 || has(Feature::skips_bad_blocks);
  }
  bool operator==(const Features&) const = default;

 private:
  static constexpr uint32_t kKnown = 1U << 31;
  static constexpr uint32_t bit(Feature feature) { return 1U << static_cast<unsigned>(feature); }

  uint32_t bits_ = 0;
};

// The release whose dialect the proxy speaks to its clients. They choose features by it, and libmemcached
// rejects a version below 1.
constexpr Release kOwnRelease{1, 6, 18};

}  // namespace mcring::protocol
