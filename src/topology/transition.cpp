#include "topology/transition.h"

namespace mcring {

void Transition::configure_servers(Time now) const {
  for (size_t pool = 0; pool < predecessors.size(); ++pool) {
    const PoolSnapshot* before = predecessors[pool].get();
    const PoolSnapshot& after = *steps.back()[pool];
    const std::set members(after.servers.begin(), after.servers.end());
    for (size_t i = 0; before != nullptr && i < before->known.size(); ++i) {
      if (!members.contains(before->known[i])) before->known[i]->configure(after.settings, nullptr);
    }
    const bool has_more_copies = before != nullptr && before->placement && after.copies > before->copies;
    for (size_t i = 0; i < after.servers.size(); ++i) {
      after.servers[i]->configure(after.settings, &after.settings.servers[i]);
      if (has_more_copies || joining.contains(after.servers[i].get())) after.servers[i]->may_lack_items(now);
    }
  }
}

}  // namespace mcring
