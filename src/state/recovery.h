#pragma once

#include "runtime/context.h"
#include "topology/planner.h"

namespace mcring {

struct Recovered {
  Topology topology;        // as the past for Planner::plan(); empty at the first start
  uint64_t generation = 0;  // the highest in the folder
};

// Takes up what an earlier process left in the folder, and logs what that was. It uses the journal if that is
// sure to be complete, and otherwise the summary, in which each ledger with keys counts as overflowed. If
// neither can be read, nothing that the servers of `config` hold is trusted.
//
// Throws a FolderError if a file is in a newer format.
Recovered recover(Context& context, const journal::Folder& folder, const Planner& planner,
                  const config::Config& config);

}  // namespace mcring
