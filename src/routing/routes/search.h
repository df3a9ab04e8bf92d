#pragma once

#include "routing/routes/errand.h"

namespace mcring::routing {

// Looks for the key in all its places, and gives it to the copies that lack it.
Task<> find_and_mend(Errand& errand);

// Answers a read from whichever place has the key.
Task<> search(Errand& errand);

}  // namespace mcring::routing
