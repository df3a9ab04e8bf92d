#pragma once

#include "pool/key_op.h"

namespace mcring {

// Answers a read from whichever place has the key.
Task<> fallback_read(ClientOp& op);

}  // namespace mcring
