#pragma once

#include <cstdint>
#include <string_view>

#include "protocol/commands.h"

namespace mcring::protocol {

constexpr size_t kMaxKey = 250;
constexpr size_t kMaxBinaryKey = 186;                             // the longest key whose base64 fits kMaxKey
constexpr int64_t kLongestRelative = int64_t{30} * 24 * 60 * 60;  // above this, an exptime is a Unix time

// The client flags of the empty items that proxies leave for each other: see pool/markers.h.
constexpr std::string_view kMarkerFlags = "4294929778";

// One command on at most one key, as checked fields. What a server receives is written afresh from these,
// never copied from the client, so that the server cannot frame it differently.
struct Request {
  Command command = Command::get;
  Effect effect = Effect::none;
  bool repeatable = false;  // a read that may be sent again if its reply had to be dropped
  bool noreply = false;
  bool quiet = false;          // the meta flag q
  bool base64 = false;         // the key is spelled in base64 on the wire
  bool echoes_key = false;     // the proxy answers the meta flag k itself: see add_key_echo()
  bool ignores_token = false;  // the flag C of an `mg` is not sent, since another server may have issued it
  bool goes_alone = false;     // a get that is not to be merged with others
  bool only_inspects = false;  // an `mg` or `me` of the proxy's own, which needs only Feature::copying
  bool is_touch = false;       // a binary touch, which travels as `mg` but must not fail as a miss
  bool hides_markers = false;  // a read that takes an item with kMarkerFlags for a miss
  uint32_t value_length = 0;
  uint64_t client_flags = 0;
  int64_t exptime = 0;
  uint64_t number = 0;       // CAS value or delta
  std::string_view key;      // decoded
  std::string_view options;  // meta flags or the arguments of `stats`, each after one space

  const CommandSpec& spec() const { return spec_of(command); }
  bool has_flag(char letter) const {
    const char flag[] = {' ', letter};
    return options.find(std::string_view(flag, 2)) != std::string_view::npos;
  }
};

// Whether a key can stand on a command line as it is.
constexpr bool is_plain_key(std::string_view key) {
  return key.find_first_of(std::string_view(" \n\0", 3)) == std::string_view::npos;
}

// Whether any command can have the key, as it is or in base64.
constexpr bool can_be_named(std::string_view key) {
  return key.size() <= (is_plain_key(key) ? kMaxKey : kMaxBinaryKey);
}

// Deletes any key, with the meta command only if the key needs it.
constexpr Request deletion_of(std::string_view key) {
  const bool plain = is_plain_key(key);
  return {.command = plain ? Command::remove : Command::md,
          .effect = Effect::overwrite,
          .base64 = !plain,
          .key = key,
          .options = plain ? "" : " b"};
}

}  // namespace mcring::protocol
