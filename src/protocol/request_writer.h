#pragma once

#include <cstdint>

#include "protocol/release.h"
#include "protocol/request.h"
#include "protocol/words.h"

namespace mcring::protocol {

// The longest life that a request may give an item.
struct TtlCap {
  int32_t seconds = 0;  // 0 for no cap
  int64_t unix_time = 0;

  int64_t apply(int64_t exptime) const;
};

// Enough room for anything that the functions below write for this request.
constexpr size_t line_bound(const Request& request) {
  return request.key.size() * 4 / 3 + request.options.size() + 128;
}

// Writes the command line for a server, without `noreply` or `q`: every request gets exactly one reply.
void write_request(Cursor& out, const Request& request, TtlCap cap = {},
                   Features server = Features(kOwnRelease));

// Whether the server would take the request as it is meant.
bool can_send(const Request& request, Features server);

// The answer to the meta flag k.
void write_key_echo(Cursor& out, const Request& request);

// Writes what a server would answer to this read if it did not have the key. For a retrieval that is nothing.
void write_miss(Cursor& out, const Request& request);

// memcached forgets that a key is binary when it creates or grows the item for some commands, and then echoes
// it raw, line endings included, which would put the connection out of step. So the flag k of such a key is
// not sent, and this writes the server's reply line with the echo in its place.
void add_key_echo(Cursor& out, const Request& request, std::string_view line);

// Whether the client asked not to be told this outcome.
bool is_hidden(const Request& request, Code code);

// The key as a command line has it.
void write_key(Cursor& out, const Request& request);

}  // namespace mcring::protocol
