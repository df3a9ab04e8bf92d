#pragma once

#include "backend/call_group.h"
#include "pool/pool_view.h"

// The route to one server, which all the others use. It holds back what the server's ledger has in doubt.
namespace mcring {

// False if the call has to wait for a moment.
bool send_direct(const PoolView& pool, Call& call, const Target& target);

// For tasks: these do the waiting, up to the pool's timeout.
void ask(CallGroup& group, const PoolView& pool, Call& call, const Target& target);
// True if the server carried it out.
Task<bool> ask(const PoolView& pool, Call& call, Target target);

// Answers a read as a server would that did not have the key.
void make_miss(Call& call, memory::Allocator& allocator);
inline void answer_miss(Call& call, memory::Allocator& allocator) {
  make_miss(call, allocator);
  call.answer();
}

}  // namespace mcring
