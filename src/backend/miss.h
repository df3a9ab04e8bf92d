#pragma once

#include "backend/call.h"

namespace mcring {

// Answers a read as a server would that did not have the key.
void make_miss(Call& call, memory::Allocator& allocator);
inline void answer_miss(Call& call, memory::Allocator& allocator) {
  make_miss(call, allocator);
  call.answer();
}

}  // namespace mcring
