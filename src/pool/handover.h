#pragma once

#include "pool/key_op.h"

namespace mcring {

// Prepares a moved key for a change. It brings the item to its new owner if the command depends on the item,
// and deletes it on every former owner. The command then means what it always means. `op` must hold the key's
// lock.
//
// If the item cannot be copied just now, it is left as the key's only copy, and this returns where it is.
Task<std::optional<Target>> migrate_for_write(ClientOp& op);

}  // namespace mcring
