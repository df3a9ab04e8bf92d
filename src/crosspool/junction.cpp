#include "crosspool/junction.h"

#include <xxhash.h>

namespace mcring {
namespace {

// The seed keeps the choice apart from any placement's.
bool is_in_share(std::string_view key, double share) {
  constexpr uint64_t kSeed = 0x6d6972726f72;
  return share == 1 ||
         static_cast<double>(XXH3_64bits_withSeed(key.data(), key.size(), kSeed)) < share * 0x1p64;
}

void defer_delete(const PoolViews& pools, std::string_view to, std::string_view key, PoolState& from,
                  const PoolPlaces& spared = {}) {
  for (const routing::Place& place : places_of(*pools.routes(), to, key)) {
    if (const std::shared_ptr<const PoolView> pool = pools.named(place.at.pool))
      delete_later({pool, key.substr(place.at.stripped)}, spared);
  }
  from.commit_journal();
  from.counters.of_thread(pools.context().index).add(PoolStat::invalidations_deferred);
}

bool would_meet(const PoolViews& pools, const SideClient& other, std::string_view key,
                const PoolPlaces& kept) {
  return !kept.empty() && have_copy_in_common(find_places(pools, other.pool().settings().name, key), kept);
}

}  // namespace

routing::Names Junction::side_pools() const {
  routing::Names names;
  if (mirror) names.insert(mirror->pool().settings().name);
  for (const auto& other : invalidated) names.insert(other->pool().settings().name);
  return names;
}

void Junction::send_to_mirror(const PoolViews& pools, const Call& call, std::string_view key,
                              const PoolPlaces& kept) const {
  if (!mirror || !is_in_share(key, own->pool().settings().mirror_share)) return;
  protocol::Request request = call.request;
  request.key = key;
  request.hides_markers = false;
  own->pool().tally().add(PoolStat::mirrored);
  if (would_meet(pools, *mirror, key, kept) || !mirror->offer(request, call.value.view()))
    own->pool().tally().add(PoolStat::mirror_drops);
}

void Junction::invalidate(const PoolViews& pools, std::string_view key, const PoolPlaces& kept) const {
  for (const std::shared_ptr<SideClient>& other : invalidated) {
    own->pool().tally().add(PoolStat::invalidations);
    // A delete need not keep its order, and a ledger takes a hot key only once.
    if (!would_meet(pools, *other, key, kept) && !other->is_held_up() &&
        other->offer(protocol::deletion_of(key))) {
      own->pool().tally().add(PoolStat::invalidations_pending);
    } else {
      defer_delete(pools, other->pool().settings().name, key, own->pool().state(), kept);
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
