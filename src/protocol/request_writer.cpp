#include "protocol/request_writer.h"

#include "protocol/base64.h"

namespace mcring::protocol {
namespace {

void write_key(Pen& pen, const Request& request) {
  if (request.base64) {
    write_base64(pen, request.key);
  } else {
    pen << request.key;
  }
}

void write_edited_flags(Pen& pen, const Request& request, TtlCap cap) {
  bool has_ttl = false;
  for (std::string_view flags = request.options; !flags.empty();) {
    const std::string_view flag = take_word(flags);
    if (flag[0] == 'k' && request.echoes_key) continue;
    if (flag[0] == 'T' || flag[0] == 'N') {
      pen << ' ' << flag[0] << cap.apply(to_number<int64_t>(flag.substr(1)).value_or(0));
    } else {
      pen << ' ' << flag;
    }
    has_ttl |= flag[0] == 'T';
  }
  if (request.command == Command::ms && !has_ttl && cap.seconds != 0) pen << " T" << cap.apply(0);
}

}  // namespace

int64_t TtlCap::apply(int64_t exptime) const {
  if (seconds == 0) return exptime;
  if (exptime < 0) return -1;
  const int64_t life = exptime > kLongestRelative ? exptime - unix_time : exptime;
  if (exptime != 0 && life <= seconds) return exptime;
  return std::min<int64_t>(seconds, kLongestRelative);
}

void write_request(Pen& pen, const Request& request, TtlCap cap) {
  const CommandSpec& spec = request.spec();
  const int64_t exptime = cap.apply(request.exptime);
  pen << spec.verb;
  switch (spec.syntax) {
    case Syntax::retrieval:
      if (spec.has_exptime) pen << ' ' << exptime;
      pen << ' ' << request.key;
      break;
    case Syntax::storage:
      pen << ' ' << request.key << ' ' << request.client_flags << ' ' << exptime << ' '
          << request.value_length;
      if (request.command == Command::cas) pen << ' ' << request.number;
      break;
    case Syntax::arithmetic:
      pen << ' ' << request.key << ' ' << request.number;
      break;
    case Syntax::touch:
      pen << ' ' << request.key << ' ' << exptime;
      break;
    case Syntax::remove:
      pen << ' ' << request.key;
      break;
    case Syntax::meta:
      write_key(pen << ' ', request);
      if (spec.has_block) pen << ' ' << request.value_length;
      if (cap.seconds == 0 && !request.echoes_key) {
        pen << request.options;
      } else {
        write_edited_flags(pen, request, cap);
      }
      break;
    case Syntax::keyless:
      pen << request.options;
      if (request.exptime != 0) pen << ' ' << request.exptime;
  }
  pen << "\r\n";
}

void write_key_echo(Pen& pen, const Request& request) {
  write_key(pen << " k", request);
  if (request.base64) pen << " b";
}

void write_miss(Pen& pen, const Request& request) {
  if (request.spec().syntax != Syntax::meta) return;
  pen << "EN";
  for (std::string_view flags = request.options; !flags.empty();) {
    const std::string_view flag = take_word(flags);
    if (flag[0] == 'O') pen << ' ' << flag;
    if (flag[0] == 'k' && !request.echoes_key) write_key_echo(pen, request);
  }
  pen << "\r\n";
}

void add_key_echo(Pen& pen, const Request& request, std::string_view line) {
  std::string_view rest = without_ending(line);
  const std::string_view code = take_word(rest);
  pen << code;
  if (code == "VA") pen << ' ' << take_word(rest);
  // Flags come back in the order they were asked in.
  for (std::string_view asked = request.options.substr(0, request.options.find(" k")); !asked.empty();) {
    const char letter = take_word(asked)[0];
    if (rest.size() > 1 && rest[1] == letter) pen << ' ' << take_word(rest);
  }
  write_key_echo(pen, request);
  pen << rest << "\r\n";
}

bool is_hidden(const Request& request, Code code) {
  if (!request.quiet) return request.noreply;
  return request.command == Command::mg ? code == Code::en : code == Code::hd || code == Code::va;
}

}  // namespace mcring::protocol
