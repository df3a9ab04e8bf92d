#pragma once

#include "routing/routes/errand.h"

namespace mcring {

// Answers a read from whichever place has the key.
Task<> fallback_read(KeyOp& op);

}  // namespace mcring
