#pragma once

#include "pool/key_op.h"

namespace mcring {

// Answers a read from whichever location has the key, and gives the item to the copies that lack it.
Task<> fallback_read(ClientOp& op);

}  // namespace mcring
