#include "protocol/frame_parser.h"

#include "protocol/words.h"

namespace mcring::protocol {
namespace {

using Key = OpcodeSpec::Key;

constexpr uint32_t kDoNotCreate = UINT32_MAX;
constexpr std::string_view kLongBinaryKey =
    "CLIENT_ERROR a key with a space, line feed or NUL in it can be at most 186 bytes\r\n";

struct Fields {
  Action action;
  std::string_view extras;
  std::string_view key;
  uint64_t cas;

  // Text takes a signed number.
  int64_t exptime(size_t at) const { return std::min<int64_t>(big_endian<uint32_t>(extras, at), INT32_MAX); }
};

// Classic commands where they say enough, since gets are merged.
bool translate_to_classic(const Fields& fields, Request& request) {
  if (!is_plain_key(fields.key)) return false;
  if (fields.action == Action::get || fields.action == Action::gat) {
    request.command = fields.action == Action::get ? Command::gets : Command::gats;
    if (fields.action == Action::gat) request.exptime = fields.exptime(0);
    request.repeatable = true;
  } else if (fields.action == Action::remove && fields.cas == 0) {
    request.command = Command::remove;
  } else {
    return false;
  }
  request.effect = request.spec().effect;
  return true;
}

void translate_to_meta(const Fields& fields, Request& request, Scratch& scratch) {
  Cursor out{scratch.data()};
  request.base64 = !is_plain_key(fields.key);
  if (request.base64) out << " b";
  request.command = Command::ms;
  request.effect = Effect::modify;
  switch (fields.action) {
    case Action::get:
    case Action::gat:
    case Action::touch:
      request.command = Command::mg;
      request.repeatable = true;
      request.is_touch = fields.action == Action::touch;
      out << (request.is_touch ? " f c" : " v f c");
      if (fields.action == Action::get) {
        request.effect = Effect::none;
      } else {
        out << " T" << fields.exptime(0);
      }
      break;
    case Action::append:
    case Action::prepend:
      out << (fields.action == Action::append ? " c MA" : " c MP");
      break;
    case Action::remove:
      request.command = Command::md;
      break;
    case Action::incr:
    case Action::decr:
      request.command = Command::ma;
      out << (fields.action == Action::incr ? " v c D" : " v c MD D")
          << big_endian<uint64_t>(fields.extras, 0);
      if (big_endian<uint32_t>(fields.extras, 16) != kDoNotCreate)
        out << " J" << big_endian<uint64_t>(fields.extras, 8) << " N" << fields.exptime(16);
      break;
    default:
      out << " c F" << big_endian<uint32_t>(fields.extras, 0) << " T" << fields.exptime(4);
      // With a CAS value, all three are a cas.
      if (fields.cas == 0 && fields.action != Action::set)
        out << (fields.action == Action::add ? " ME" : " MR");
  }
  if (fields.cas != 0 && request.command != Command::mg) {
    out << " C" << fields.cas;
  } else if (fields.action == Action::set || fields.action == Action::remove) {
    request.effect = Effect::overwrite;
  }
  request.options = {scratch.data(), out.at};
}

void translate(const Fields& fields, Message& message, Scratch& scratch) {
  Request& request = message.request;
  switch (fields.action) {
    case Action::unknown:
      message.fixed_reply = lines::kError;
      return;
    case Action::quit:
      message.hangs_up = true;
      [[fallthrough]];
    case Action::noop:
    case Action::list_mechanisms:
      message.fixed_reply = lines::kOk;
      return;
    case Action::version:
      request.command = Command::version;
      message.fixed_reply = version_line();
      return;
    case Action::flush:
      request.command = Command::flush_all;
      if (!fields.extras.empty()) request.exptime = fields.exptime(0);
      return;
    case Action::stat:
      request.command = Command::stats;
      message.fixed_reply = choose_stats(fields.key, request, scratch);
      return;
    case Action::log_in:
      message.logs_in = fields.key == "PLAIN";
      if (!message.logs_in) message.fixed_reply = lines::kLoginFailed;
      return;
    default:
      request.key = fields.key;
      if (!translate_to_classic(fields, request)) translate_to_meta(fields, request, scratch);
      if (request.base64 && fields.key.size() > kMaxBinaryKey) message.fixed_reply = kLongBinaryKey;
  }
}

// Why the connection has to end, if it does. memcached lets a few commands have a value that it then
// misreads.
std::string_view objection(const OpcodeSpec& spec, size_t extras, size_t key, size_t body, Access access) {
  if (extras + key > body) return lines::kError;
  const bool is_public = spec.action == Action::version || spec.action == Action::list_mechanisms ||
                         spec.action == Action::log_in;
  if (access == Access::locked && !is_public) return lines::kUnauthenticated;
  if (key > kMaxKey) return lines::kBadFormat;
  if (spec.action == Action::unknown) return {};
  const bool extras_fit = extras == spec.extras || (extras == 0 && spec.action == Action::flush);
  const bool key_fits = spec.key == Key::optional || (key > 0) == (spec.key == Key::required);
  return extras_fit && key_fits && (spec.has_value || body == extras + key) ? "" : lines::kBadFormat;
}

}  // namespace

std::optional<Frame> parse_frame(std::string_view bytes, Access access, Scratch& scratch) {
  if (bytes.size() < kHeaderSize) return std::nullopt;
  const Echo echo{big_endian<uint8_t>(bytes, 1), big_endian<uint32_t>(bytes, 12)};
  const size_t key = big_endian<uint16_t>(bytes, 2);
  const size_t extras = big_endian<uint8_t>(bytes, 4);
  const size_t body = big_endian<uint32_t>(bytes, 8);
  OpcodeSpec spec = spec_of_opcode(echo.opcode);
  if (access == Access::open && (spec.action == Action::list_mechanisms || spec.action == Action::log_in))
    spec = {};

  Frame frame{{{.echo = echo}, {.command = Command::mn}}, kHeaderSize};
  frame.message.fixed_reply = objection(spec, extras, key, body, access);
  frame.message.hangs_up = !frame.message.fixed_reply.empty();
  if (frame.message.hangs_up) return frame;

  frame.size += extras + key;
  if (bytes.size() < frame.size) return std::nullopt;
  frame.message.request.value_length = static_cast<uint32_t>(body - extras - key);
  frame.message.has_block = spec.has_value || body > extras + key;
  translate({spec.action, bytes.substr(kHeaderSize, extras), bytes.substr(kHeaderSize + extras, key),
             big_endian<uint64_t>(bytes, 16)},
            frame.message, scratch);
  return frame;
}

}  // namespace mcring::protocol
