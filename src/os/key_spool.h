#pragma once

#include "pool/key_listing.h"

namespace mcring {

// Lists a server's keys on a thread of its own, into a temporary file that has no name. memcached's crawler
// holds a lock while it waits for a reader, so the list is read at full speed however slowly the keys then
// move.
std::unique_ptr<KeyListing> list_keys(const Server& server, KeyFilter filter);

// It lists in the same way.
std::shared_ptr<KeyDumper> make_key_dumper();

}  // namespace mcring
