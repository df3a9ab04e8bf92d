#include "cluster/poll.h"

namespace mcring::cluster {

Poll::Poll(const AgreedPool& pool, std::span<const Vote* const> votes) : voters_(votes.size()) {
  std::map<std::string_view, size_t> asks;
  size_t askers = 0;
  for (const Vote* vote : votes) {
    ++asks[vote->ring_id];
    askers += vote->ring_id.empty() ? 0 : 1;
    for (const std::string& server : vote->unreachable) ++unreachable_[server];
    is_owed_ |= vote->owes;
    is_rebalancing_ |= vote->is_rebalancing;
    is_swept_ |= vote->swept == pool.edits;
  }
  for (const Vote* vote : votes) {
    if (vote->ring && vote->ring_id != pool.ring.id && 2 * asks[vote->ring_id] > askers)
      wanted_ = &*vote->ring;
  }
}

}  // namespace mcring::cluster
