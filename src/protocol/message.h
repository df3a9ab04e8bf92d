#pragma once

#include <array>
#include <optional>

#include "protocol/frame.h"
#include "protocol/request.h"
#include "protocol/words.h"

namespace mcring::protocol {

// What the proxy needs, besides a server's reply, to answer a client.
struct Envelope {
  // If set, this is what the client is told, whatever a server says.
  std::string_view fixed_reply;
  Echo echo;         // of a binary request
  bool last = true;  // false for all but the last key of a retrieval
  // The client's own command, if its value was refused and the request has become a delete of the old value.
  std::optional<Command> refused;
};

// One piece of work from a client: a text line or a binary frame. A multiget gives one for each key.
struct Message : Envelope {
  Request request;
  std::string_view keys;   // those of a retrieval that are still to be taken, all checked
  bool has_block = false;  // request.value_length bytes follow, even after a bad line.
  bool forward = true;     // The request goes to a server.
  bool hangs_up = false;   // The connection ends, after the fixed reply if there is one.
  bool logs_in = false;    // The block is a user and password.
};

// Holds a decoded key and rewritten flags.
using Scratch = std::array<char, 1024>;

enum class Access : uint8_t {
  open,    // The pool has no passwords.
  locked,  // The client has yet to log in.
  granted,
};

// A NUL is refused, since memcached's releases disagree on whether it ends the line.
constexpr bool is_valid_key(std::string_view key) {
  return key.size() <= kMaxKey && key.find('\0') == std::string_view::npos;
}

// If the length is readable, the block is taken as data whatever else is wrong. Otherwise a value could run
// as commands.
inline void find_block(std::string_view length_word, Message& message) {
  const int32_t length = to_number<int32_t>(length_word).value_or(-1);
  message.has_block = length >= 0 && length <= INT32_MAX - 2;
  if (message.has_block) message.request.value_length = static_cast<uint32_t>(length);
}

}  // namespace mcring::protocol
