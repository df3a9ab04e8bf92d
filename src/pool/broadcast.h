#pragma once

#include <memory>

#include "pool/pool_view.h"

namespace mcring {

// Answers a command without a key by these whole lines.
void answer_with(Call& call, Context& context, std::string_view text);

// Carries out `flush_all` or `stats` on every server of the pool, and answers once.
void broadcast(Call& call, std::shared_ptr<const PoolView> pool);

// Answers `stats` for a client of `pool`, with the sums of the servers of `keepers`.
void sum_stats(Call& call, std::shared_ptr<const PoolView> pool,
               std::vector<std::shared_ptr<const PoolView>> keepers);

}  // namespace mcring
