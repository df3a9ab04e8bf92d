#pragma once

#include "config/config.h"

namespace mcring::config {

// The pools as they are served. A gutter or a zone becomes a part of the ring of the pool that names it, so
// that one handover, one key lock and one cluster step cover all of a key's copies. It stays a pool of its
// own only if something else leads to it.
Config compose(const Config& file);

// The pool's own servers, or those that it has from the gutter or zone called `name`.
std::vector<placement::Member> servers_listed_by(const Pool& composed, std::string_view name);

}  // namespace mcring::config
