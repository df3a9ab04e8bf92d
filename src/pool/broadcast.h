#pragma once

#include <memory>

#include "pool/pool_view.h"

namespace mcring {

// Carries out `flush_all` or `stats` on every server of the pool, and answers once.
void broadcast(Call& call, std::shared_ptr<const PoolView> pool);

}  // namespace mcring
