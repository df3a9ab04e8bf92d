#pragma once

#include "memory/outbox.h"
#include "protocol/frame.h"

namespace mcring::protocol {

// Writes the binary response for a text or meta reply, or nothing if the opcode is quiet about it. An empty
// reply is a retrieval's miss.
void write_frame(memory::Outbox& outbox, Echo echo, std::string_view key, memory::Buffer reply);

}  // namespace mcring::protocol
