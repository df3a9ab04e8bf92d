#include "backend/miss.h"

#include "protocol/request_writer.h"

namespace mcring {

void make_miss(Call& call, memory::Allocator& allocator) {
  call.failure = Failure::none;
  call.code = Code::end;
  call.reply = {};
  if (call.request.spec().syntax != protocol::Syntax::meta) return;
  call.code = Code::en;
  call.reply = memory::Buffer(allocator, line_bound(call.request));
  protocol::Cursor out{call.reply.space().data()};
  write_miss(out, call.request);
  call.reply.commit(static_cast<size_t>(out.at - call.reply.space().data()));
}

void hide_marker(Call& call, memory::Allocator& allocator) {
  const std::string_view reply = call.reply.view();
  if (call.failure != Failure::none) return;
  if (call.code == Code::value) {
    const size_t flags_at = std::string_view("VALUE  ").size() + call.request.key.size();
    if (reply.size() > flags_at && reply.substr(flags_at).starts_with(protocol::kMarkerFlags))
      make_miss(call, allocator);
    return;
  }
  if (call.code != Code::va && call.code != Code::hd) return;
  const std::string_view line = reply.substr(0, reply.find("\r\n"));
  const size_t at = line.find(" f");
  if (at == std::string_view::npos) return;
  std::string_view rest = line.substr(at);
  const std::string_view flag = protocol::take_word(rest);
  if (flag.substr(1) == protocol::kMarkerFlags) {
    make_miss(call, allocator);
  } else if (!call.request.has_flag('f')) {
    call.reply.erase(at, flag.size() + 1);
  }
}

}  // namespace mcring
