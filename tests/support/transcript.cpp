#include "support/transcript.h"

#include <vector>

#include "protocol/frame_writer.h"
#include "protocol/request_writer.h"

namespace mcring::testing {

Transcript transcribe(std::string_view input, size_t piece, size_t max_value, protocol::Access access) {
  using Status = protocol::RequestReader::Status;
  memory::Budget budget(256 * memory::kMiB);
  memory::Allocator allocator(budget);
  protocol::RequestReader reader(allocator);
  Transcript transcript;
  for (;;) {
    protocol::Scratch scratch;
    transcript.end = reader.next(scratch, {max_value, 0, access});
    if (transcript.end == Status::needs_bytes && !input.empty()) {
      const size_t taken = fill(reader.inbox().space(), input.substr(0, piece));
      reader.inbox().commit(taken);
      input.remove_prefix(taken);
      continue;
    }
    if (transcript.end != Status::message) return transcript;
    const protocol::Message& message = reader.message();
    const memory::Buffer value = std::move(reader.value());
    if (reader.is_binary() && !message.fixed_reply.empty()) {
      memory::Outbox outbox(allocator);
      write_frame(outbox, message.echo, {}, {allocator, message.fixed_reply});
      for (const memory::Buffer& chunk : outbox.chunks()) transcript.answers += chunk.view();
    } else if (!message.request.noreply) {
      transcript.answers += message.fixed_reply;
    }
    if (!message.forward) continue;
    std::vector<char> line(line_bound(message.request));
    protocol::Cursor out{line.data()};
    write_request(out, message.request);
    transcript.forwarded.append(line.data(), out.at).append(value.view());
    ++transcript.requests;
  }
}

}  // namespace mcring::testing
