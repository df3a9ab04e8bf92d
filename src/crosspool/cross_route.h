#pragma once

#include "crosspool/junction.h"

namespace mcring {

// The route of a client whose calls may go on to other pools. It follows the prefixes to the pool that keeps
// the key, and passes the call to that pool's own route. `goes_aside` is false for a SideClient, whose calls
// are not mirrored or invalidated any further.
std::shared_ptr<Route> make_cross_route(std::shared_ptr<const Junctions> junctions, const Junction& entrance,
                                        bool goes_aside);

}  // namespace mcring
