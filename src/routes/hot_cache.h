#pragma once

#include "routes/route.h"

namespace mcring {

// Answers reads of hot keys from the worker's own copies of their items, and passes all else to `inner`.
// Reads that arrive while an item is being fetched share that fetch. The pool must have servers.
std::shared_ptr<Route> add_hot_cache(std::shared_ptr<Route> inner);

}  // namespace mcring
