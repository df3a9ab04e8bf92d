#pragma once

#include "pool/key_op.h"

namespace mcring {

// Before a change of a key that has moved: brings the item to its new owner if the command depends on it, and
// removes it from every former owner. The command then means what it always means. The errand holds the key.
//
// If the item cannot be copied just now, it is left as the key's only one, and this returns where.
Task<std::optional<Target>> migrate_for_write(ClientOp& op);

}  // namespace mcring
