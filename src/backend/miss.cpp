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

}  // namespace mcring
