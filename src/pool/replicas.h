#pragma once

#include "pool/key_op.h"

// Reads and changes of a key with several copies. The two tasks need the key's lock, and answer the client.
namespace mcring {

// The one server that a read tries first. Nothing if the read has to go by send_multi_copy().
std::optional<Target> choose_copy(const PoolView& pool, const protocol::Request& request);

// For `set` and `delete`, whose outcome does not depend on the old item.
Task<> write_all_copies(ClientOp& op);

// For any other change. memcached has no versions, so one copy runs the command and the rest are given the
// result.
Task<> decide_on_one_copy(ClientOp& op);

}  // namespace mcring
