#pragma once

#include "pool/key_op.h"

namespace mcring {

// Compares as many copies as `replicas.read_acks` asks for. If they agree and there may be an item, it
// returns true and leaves the read to the caller. Otherwise it has answered with a miss or a failure.
Task<bool> quorum_read(ClientOp& op);

}  // namespace mcring
