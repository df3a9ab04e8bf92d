#pragma once

#include "pool/key_op.h"

// What differs for a key with several copies. The tasks answer the errand; those that change the key need it
// held.
namespace mcring {

// The one server that a read tries first. Nothing if the read has to go by send_multi_copy().
std::optional<Target> choose_copy(const PoolView& pool, const protocol::Request& request);

// For a command whose outcome does not depend on the old item.
Task<> write_all_copies(ClientOp& op);

// For any other. memcached has no versions, so one copy decides and the rest are given the result.
Task<> decide_on_one_copy(ClientOp& op);

}  // namespace mcring
