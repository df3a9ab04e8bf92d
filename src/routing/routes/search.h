#pragma once

#include "routing/routes/errand.h"

namespace mcring::routing {

// Answers a read from whichever place has the key.
Task<> search(Errand& errand);

}  // namespace mcring::routing
