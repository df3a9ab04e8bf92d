#include "protocol/request_writer.h"

#include "protocol/base64.h"

namespace mcring::protocol {
namespace {

void write_edited_flags(Cursor& out, const Request& request, TtlCap cap) {
  bool has_ttl = false;
  for (std::string_view flags = request.options; !flags.empty();) {
    const std::string_view flag = take_word(flags);
    if ((flag[0] == 'k' && request.echoes_key) || (flag[0] == 'C' && request.ignores_token)) continue;
    if (flag[0] == 'T' || flag[0] == 'N') {
      out << ' ' << flag[0] << cap.apply(to_number<int64_t>(flag.substr(1)).value_or(0));
    } else {
      out << ' ' << flag;
    }
    has_ttl |= flag[0] == 'T';
  }
  // `md` with x stores an empty item in place of the old one.
  const bool stores =
      request.command == Command::ms || (request.command == Command::md && request.has_flag('x'));
  if (stores && !has_ttl && cap.seconds != 0) out << " T" << cap.apply(0);
}

void write_flags(Cursor& out, const Request& request, TtlCap cap, Features server) {
  const char* start = out.at;
  if (cap.seconds == 0 && !request.echoes_key && !request.ignores_token) {
    out << request.options;
  } else {
    write_edited_flags(out, request, cap);
  }
  if (request.hides_markers && !request.has_flag('f')) out << " f";
  // The client's only flag may have been left out. `mg` takes I, and ignores it.
  if (out.at == start && request.command == Command::mg && !server.has(Feature::bare_mg)) out << " I";
}

}  // namespace

int64_t TtlCap::apply(int64_t exptime) const {
  if (seconds == 0) return exptime;
  exptime = static_cast<int32_t>(exptime);  // as a server does that accepts it
  if (exptime < 0) return -1;
  const int64_t life = exptime > kLongestRelative ? exptime - unix_time : exptime;
  if (exptime != 0 && life <= seconds) return exptime;
  return std::min<int64_t>(seconds, kLongestRelative);
}

void write_key(Cursor& out, const Request& request) {
  if (request.base64) {
    write_base64(out, request.key);
  } else {
    out << request.key;
  }
}

void write_request(Cursor& out, const Request& request, TtlCap cap, Features server) {
  const CommandSpec& spec = request.spec();
  const int64_t exptime = cap.apply(request.exptime);
  out << spec.verb;
  switch (spec.syntax) {
    case Syntax::retrieval:
      if (spec.has_exptime) out << ' ' << exptime;
      out << ' ' << request.key;
      break;
    case Syntax::storage:
      // Servers keep the low 32 bits of these, but one that refused the line would run the block as commands.
      out << ' ' << request.key << ' '
          << (server.has(Feature::large_flags) ? request.client_flags : request.client_flags & UINT32_MAX)
          << ' ' << static_cast<int32_t>(exptime) << ' ' << request.value_length;
      if (request.command == Command::cas) out << ' ' << request.number;
      break;
    case Syntax::arithmetic:
      out << ' ' << request.key << ' ' << request.number;
      break;
    case Syntax::touch:
      out << ' ' << request.key << ' ' << exptime;
      break;
    case Syntax::remove:
      out << ' ' << request.key;
      if (request.key == "noreply" && server.may_take_key_for_noreply()) out << " 0";
      break;
    case Syntax::meta:
      write_key(out << ' ', request);
      if (spec.has_block) out << ' ' << request.value_length;
      write_flags(out, request, cap, server);
      break;
    case Syntax::keyless:
      out << request.options;
      if (request.exptime != 0) out << ' ' << request.exptime;
  }
  out << "\r\n";
}

bool can_send(const Request& request, Features server) {
  return request.spec().syntax != Syntax::meta ||
         server.has(request.only_inspects && !request.base64 ? Feature::copying : Feature::meta);
}

void write_key_echo(Cursor& out, const Request& request) {
  write_key(out << " k", request);
  if (request.base64) out << " b";
}

void write_miss(Cursor& out, const Request& request) {
  if (request.spec().syntax != Syntax::meta) return;
  out << "EN";
  for (std::string_view flags = request.options; !flags.empty();) {
    const std::string_view flag = take_word(flags);
    if (flag[0] == 'O') out << ' ' << flag;
    if (flag[0] == 'k' && !request.echoes_key) write_key_echo(out, request);
  }
  out << "\r\n";
}

void add_key_echo(Cursor& out, const Request& request, std::string_view line) {
  std::string_view rest = without_ending(line);
  const std::string_view code = take_word(rest);
  out << code;
  if (code == "VA") out << ' ' << take_word(rest);
  // Flags come back in the order they were asked in.
  for (std::string_view asked = request.options.substr(0, request.options.find(" k")); !asked.empty();) {
    const char letter = take_word(asked)[0];
    if (rest.size() > 1 && rest[1] == letter) out << ' ' << take_word(rest);
  }
  write_key_echo(out, request);
  out << rest << "\r\n";
}

bool is_hidden(const Request& request, Code code) {
  if (!request.quiet) return request.noreply;
  return request.command == Command::mg ? code == Code::en : code == Code::hd || code == Code::va;
}

}  // namespace mcring::protocol
