#pragma once

#include <cstdint>
#include <string_view>

namespace mcring::protocol {

// What a reply line says, named after its first word.
enum class Code : uint8_t {
  invalid,
  value,
  end,
  stored,
  not_stored,
  exists,
  not_found,
  deleted,
  touched,
  number,
  ok,
  reset,
  version,
  stat,
  va,
  hd,
  en,
  ns,
  ex,
  nf,
  me,
  mn,
  error,
  client_error,
  server_error,
};

constexpr bool is_error(Code code) { return code >= Code::error; }
// Whether this reply to a read says that there is no item.
constexpr bool is_miss(Code code) { return code == Code::end || code == Code::en; }

struct ReplyLine {
  Code code = Code::invalid;
  std::string_view key;  // of VALUE
  uint32_t length = 0;   // of the data block after VALUE or VA
  bool won = false;      // The reply carries the win token (W), which a server hands out only once.

  bool has_block() const { return code == Code::value || code == Code::va; }
};

// Takes a line with its ending.
ReplyLine parse_reply_line(std::string_view line);

// The CAS value in a VALUE, HD or ME line, or 0.
uint64_t cas_in(std::string_view reply);

// Lines that the proxy says itself.
namespace lines {
constexpr std::string_view kEnd = "END\r\n";
constexpr std::string_view kOk = "OK\r\n";
constexpr std::string_view kError = "ERROR\r\n";
constexpr std::string_view kBadFormat = "CLIENT_ERROR bad command line format\r\n";
constexpr std::string_view kBadChunk = "CLIENT_ERROR bad data chunk\r\n";
constexpr std::string_view kBadExptime = "CLIENT_ERROR invalid exptime argument\r\n";
constexpr std::string_view kRefused = "CLIENT_ERROR command not allowed through the proxy\r\n";
constexpr std::string_view kNoFlush = "CLIENT_ERROR flush_all not allowed\r\n";
constexpr std::string_view kLineTooLong = "CLIENT_ERROR line too long\r\n";
constexpr std::string_view kTooManyKeys = "CLIENT_ERROR too many keys\r\n";
constexpr std::string_view kTooLarge = "SERVER_ERROR object too large for cache\r\n";
constexpr std::string_view kNoMemoryForValue = "SERVER_ERROR out of memory storing object\r\n";
constexpr std::string_view kNoMemoryForLine = "SERVER_ERROR out of memory reading request\r\n";
constexpr std::string_view kNoMemoryForReply = "SERVER_ERROR out of memory writing get response\r\n";
constexpr std::string_view kLoggedIn = "STORED\r\n";
constexpr std::string_view kUnauthenticated = "CLIENT_ERROR unauthenticated\r\n";
constexpr std::string_view kLoginFailed = "CLIENT_ERROR authentication failure\r\n";
constexpr std::string_view kTooManyConnections = "ERROR Too many open connections\r\n";
}  // namespace lines

}  // namespace mcring::protocol
