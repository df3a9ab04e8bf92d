#pragma once

#include "mcrouter/routes.h"
#include "mcrouter/targets.h"

namespace mcring::mcrouter {

// The pool that clients reach.
struct Entrance {
  const Target* target = nullptr;  // null after a refusal
  bool strips_prefixes = false;
};

// Converts `route` or `routes`, and turns routing prefixes into the `prefixes` of a pool in front.
Entrance make_entrance(const Value& root, const Flags& flags, RouteReader& reader, Targets& targets,
                       Findings& findings);

}  // namespace mcring::mcrouter
