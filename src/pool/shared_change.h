#pragma once

#include "pool/key_op.h"

namespace mcring {

// Carries out any change in a pool that other proxies use too, and answers the client. `op` must hold the
// key's lock.
//
// The command runs, as the client sent it, on one location. The others are marked before it, and afterwards
// the copies among them get the result: see markers.h. So the client hears of success only once every copy
// that any proxy may read is new or gone.
Task<> change_shared_key(ClientOp& op);

}  // namespace mcring
