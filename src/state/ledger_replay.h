#pragma once

#include <map>

#include "topology/server.h"

namespace mcring {

// Fills the servers' ledgers from the journal, in which they have these ids. It takes about 16 MiB meanwhile,
// however long the journal is.
void replay_ledgers(const journal::Folder& folder,
                    const std::map<journal::ServerId, std::shared_ptr<Server>>& servers);

}  // namespace mcring
