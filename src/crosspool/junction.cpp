#include "crosspool/junction.h"

#include <xxhash.h>

#include "crosspool/places.h"

namespace mcring {
namespace {

// The seed keeps the choice apart from any placement's.
bool is_in_share(std::string_view key, double share) {
  constexpr uint64_t kSeed = 0x6d6972726f72;
  return share == 1 ||
         static_cast<double>(XXH3_64bits_withSeed(key.data(), key.size(), kSeed)) < share * 0x1p64;
}

void defer_delete(const PoolViews& pools, std::string_view to, std::string_view key, PoolState& from) {
  for (const PoolPlace& place : find_places(pools, to, key)) delete_later(place);
  from.commit_journal();
  from.counters.of_thread(pools.context().index).add(PoolStat::invalidations_deferred);
}

}  // namespace

void Junction::send_to_mirror(const Call& call, std::string_view key) const {
  if (!mirror || !is_in_share(key, own->pool().settings().mirror_share)) return;
  protocol::Request request = call.request;
  request.key = key;
  request.hides_markers = false;
  own->pool().tally().add(PoolStat::mirrored);
  if (!mirror->offer(request, call.value.view())) own->pool().tally().add(PoolStat::mirror_drops);
}

void Junction::invalidate(const PoolViews& pools, std::string_view key) const {
  for (const std::shared_ptr<SideClient>& other : invalidated) {
    own->pool().tally().add(PoolStat::invalidations);
    if (other->offer(protocol::deletion_of(key))) {
      own->pool().tally().add(PoolStat::invalidations_pending);
    } else {
      defer_delete(pools, other->pool().settings().name, key, own->pool().state());
    }
  }
}

SideClient::OnEnd count_mirror_drops(std::shared_ptr<PoolState> from, size_t thread) {
  return [from = std::move(from), thread](std::string_view /*key*/, bool has_succeeded) {
    if (!has_succeeded) from->counters.of_thread(thread).add(PoolStat::mirror_drops);
  };
}

SideClient::OnEnd defer_failed_deletes(std::shared_ptr<PoolState> from, const PoolViews& pools,
                                       std::string to) {
  return [from = std::move(from), &pools, to = std::move(to)](std::string_view key, bool has_succeeded) {
    if (!has_succeeded) defer_delete(pools, to, key, *from);
    from->counters.of_thread(pools.context().index).subtract(PoolStat::invalidations_pending);
  };
}

}  // namespace mcring
