#pragma once

#include "crosspool/junction.h"
#include "routes/key_dump.h"

namespace mcring {

// Each pool that may have the entrance's keys, with the names that the entrance's clients know them by.
std::vector<DumpSource> dump_sources(const Junctions& junctions, const std::string& entrance);

}  // namespace mcring
