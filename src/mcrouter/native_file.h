#pragma once

#include <map>
#include <string>

#include "mcrouter/routing_prefixes.h"

namespace mcring::mcrouter {

struct NativeFile {
  std::string text;
  std::map<int, Origin> origins;  // of each pool, by its first line
};

// The settings and pools, without the comments. Throws Refusal if they are too large to load.
NativeFile write_native(const Entrance& entrance, const Flags& flags, Targets& targets, Findings& findings);

}  // namespace mcring::mcrouter
