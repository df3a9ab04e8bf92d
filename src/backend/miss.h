#pragma once

#include "backend/call.h"

namespace mcring {

// Answers a read as a server would that did not have the key.
void make_miss(Call& call, memory::Allocator& allocator);
// Turns the reply to a read with Request::hides_markers into a miss if it shows a marker, and otherwise into
// the reply that was asked for.
void hide_marker(Call& call, memory::Allocator& allocator);

inline void answer_miss(Call& call, memory::Allocator& allocator) {
  make_miss(call, allocator);
  call.answer();
}

}  // namespace mcring
