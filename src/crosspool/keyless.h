#pragma once

#include "crosspool/junction.h"

namespace mcring {

// Carries out `flush_all` or `stats` in each pool that may have the entrance's keys, and answers once. With
// `goes_aside`, a flush also goes to their mirrors and the pools that they invalidate, which it does not wait
// for.
void broadcast_across(const Junctions& junctions, const Junction& entrance, bool goes_aside, Call& call);

}  // namespace mcring
