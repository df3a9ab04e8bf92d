#include "protocol/frame_writer.h"

#include <array>

#include "protocol/reply.h"
#include "protocol/words.h"

namespace mcring::protocol {
namespace {

struct Status {
  uint16_t code = 0;
  std::string_view message;
};

// With memcached's own words.
constexpr Status kNotFound{0x01, "Not found"};
constexpr Status kExists{0x02, "Data exists for key."};
constexpr Status kTooLarge{0x03, "Too large."};
constexpr Status kInvalid{0x04, "Invalid arguments"};
constexpr Status kNotStored{0x05, "Not stored."};
constexpr Status kNotANumber{0x06, "Non-numeric server-side value for incr or decr"};
constexpr Status kAuthError{0x20, "Auth failure."};
constexpr Status kUnknown{0x81, "Unknown command"};
constexpr Status kNoMemory{0x82, "Out of memory allocating item"};
constexpr uint16_t kTemporaryFailure = 0x86;

struct Response {
  uint16_t status = 0;
  uint64_t cas = 0;
  std::optional<uint64_t> flags;  // a frame has room for the low half
  std::string_view key;
  std::string_view text;
  size_t value_to_follow = 0;
};

template <typename Number>
void put(Cursor& out, Number number) {
  for (size_t shift = 8 * sizeof(Number); shift > 0; shift -= 8)
    out << static_cast<char>(number >> (shift - 8));
}

void write(memory::Outbox& outbox, Echo echo, const Response& response) {
  const size_t extras = response.flags ? 4 : 0;
  const size_t size = extras + response.key.size() + response.text.size();
  Cursor out{outbox.reserve(kHeaderSize + size)};
  put(out << kResponseMagic, echo.opcode);
  put(out, static_cast<uint16_t>(response.key.size()));
  put(out, static_cast<uint16_t>(extras << 8));  // and the data type
  put(out, response.status);
  put(out, static_cast<uint32_t>(size + response.value_to_follow));
  put(out, echo.opaque);
  put(out, response.cas);
  if (response.flags) put(out, static_cast<uint32_t>(*response.flags));
  outbox.commit((out << response.key << response.text).at);
}

Status status_of_error(Action action, std::string_view line) {
  const std::string_view message = without_ending(line.substr(line.find(' ') + 1));
  if (line == lines::kError) return action == Action::stat ? kNotFound : kUnknown;
  if (line == lines::kBadFormat) return kInvalid;
  if (line == lines::kTooLarge) return kTooLarge;
  if (line == lines::kNoFlush || line == lines::kUnauthenticated || line == lines::kLoginFailed)
    return kAuthError;
  if (message.ends_with("non-numeric value")) return kNotANumber;
  if (message.starts_with("out of memory") || message.starts_with("Out of memory")) return kNoMemory;
  return {line.starts_with("CLIENT_") ? kInvalid.code : kTemporaryFailure, message};
}

Status status_of(Action action, Code code, std::string_view line) {
  switch (code) {
    case Code::end:
    case Code::en:
    case Code::nf:
    case Code::not_found:
      return action == Action::stat ? Status() : kNotFound;
    case Code::ex:
      return kExists;
    case Code::ns:
      if (action == Action::add) return kExists;
      return action == Action::replace ? kNotFound : kNotStored;
    default:
      return code >= Code::error ? status_of_error(action, line) : Status();
  }
}

// The client flags and CAS value in a VALUE line or a meta reply.
void read_details(Code code, std::string_view line, Response& response) {
  std::string_view rest = without_ending(line);
  take_word(rest);
  if (code == Code::value) {
    take_word(rest);
    response.flags = to_number<uint64_t>(take_word(rest));
    take_word(rest);
    response.cas = to_number<uint64_t>(take_word(rest)).value_or(0);
  }
  for (std::string_view flag = take_word(rest); !flag.empty(); flag = take_word(rest)) {
    if (flag[0] == 'f') response.flags = to_number<uint64_t>(flag.substr(1));
    if (flag[0] == 'c') response.cas = to_number<uint64_t>(flag.substr(1)).value_or(0);
  }
}

void write_stats(memory::Outbox& outbox, Echo echo, std::string_view reply) {
  while (reply.starts_with("STAT ")) {
    std::string_view line = reply.substr(0, reply.find('\n') + 1);
    reply.remove_prefix(line.size());
    line = without_ending(line.substr(line.find(' ')));
    const std::string_view name = take_word(line);
    write(outbox, echo, {.key = name, .text = line.substr(line.empty() ? 0 : 1)});
  }
}

}  // namespace

void write_frame(memory::Outbox& outbox, Echo echo, std::string_view key, memory::Buffer reply) {
  const OpcodeSpec spec = spec_of_opcode(echo.opcode);
  const std::string_view line = reply.view().substr(0, reply.view().find('\n') + 1);
  const ReplyLine parsed = reply.empty() ? ReplyLine{Code::end} : parse_reply_line(line);
  const bool gets = spec.action == Action::get || spec.action == Action::gat;

  if (const Status status = status_of(spec.action, parsed.code, line); status.code != 0) {
    const bool missed = gets && status.code == kNotFound.code;
    if (missed && spec.quiet) return;
    return write(outbox, echo,
                 missed && spec.returns_key ? Response{.status = status.code, .key = key}
                                            : Response{.status = status.code, .text = status.message});
  }
  if (spec.quiet && !gets) return;

  Response response;
  if (parsed.has_block() || parsed.code == Code::hd) read_details(parsed.code, line, response);
  std::array<char, 8> counter{};
  if (spec.action == Action::incr || spec.action == Action::decr) {
    Cursor out{counter.data()};
    put(out, to_number<uint64_t>(reply.view().substr(line.size())).value_or(0));
    response.text = {counter.data(), counter.size()};
  }
  if (spec.action == Action::stat) write_stats(outbox, echo, reply.view());
  if (spec.action == Action::version) response.text = without_ending(line.substr(line.find(' ') + 1));
  if (spec.action == Action::list_mechanisms) response.text = "PLAIN";
  if (spec.action == Action::log_in) response.text = "Authenticated";
  if (spec.returns_key) response.key = key;
  if (gets) response.value_to_follow = parsed.length;
  write(outbox, echo, response);
  if (!gets) return;
  reply.consume(line.size());
  reply.truncate(parsed.length);
  outbox.append(std::move(reply));
}

}  // namespace mcring::protocol
