#pragma once

#include "routing/moving/key_listing.h"

namespace mcring::net {

// Lists a server's keys on a thread of its own, into a temporary file that has no name. memcached's crawler
// holds a lock while it waits for a reader, so the list is read at full speed however slowly the keys then
// move.
std::unique_ptr<routing::KeyListing> list_keys(const routing::Server& server, routing::KeyFilter filter);

}  // namespace mcring::net
