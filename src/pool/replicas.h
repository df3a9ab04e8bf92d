#pragma once

#include "pool/key_op.h"

// What differs for a key with several copies. The tasks answer the errand; those that change the key need it
// held.
namespace mcring {

// Where a read goes first.
Route route_to_a_copy(const Router& router, const protocol::Request& request);

// For a command whose outcome does not depend on the old item.
Task<> write_all_copies(KeyOp& op);

// For any other. memcached has no versions, so one copy decides and the rest are given the result.
Task<> decide_on_one_copy(KeyOp& op);

// For `read_acks`. True, and the errand unanswered, if the copies agree and there may be an item.
Task<bool> quorum_read(KeyOp& op);

}  // namespace mcring
