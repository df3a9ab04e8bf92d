#include "pool/markers.h"

#include <xxhash.h>

namespace mcring {

// A marker's CAS value says all that a fence or a ledger could, so only a reservation heeds those.
void Marker::send(CallGroup& group, Call& call) {
  Target target = target_;
  call.ignores_ledger = &call == &ending_ || call.request.effect == Effect::overwrite;
  if (call.ignores_ledger) target.fence = nullptr;
  ask(group, pool_, call, target);
}

void Marker::place(CallGroup& group, Command how) {
  placing_.mark(pool_.context(), how, key_, marker_life(pool_.settings()));
  send(group, placing_);
}

void Marker::fill(CallGroup& group, const protocol::Item& item) {
  fills_ = token() != 0 && ending_.store(pool_.backend(target_.server_or_owner()), Command::set, key_, item,
                                         target_.is_home(), token());
  fills_ ? send(group, ending_) : release(group);
}

void Marker::fill(CallGroup& group, Call classic_set) {
  fills_ = !classic_set.value.empty();
  if (!fills_) return release(group);
  ending_.request = classic_set.request;
  ending_.request.command = Command::cas;
  ending_.request.effect = Effect::modify;
  ending_.request.number = token();
  ending_.value = std::move(classic_set.value);
  send(group, ending_);
}

void Marker::release(CallGroup& group) {
  ending_.value = {};
  ending_.delete_if(pool_.backend(target_.server_or_owner()), key_, token());
  send(group, ending_);
}

Failure Marker::failure() const { return ending_.caller != nullptr ? ending_.failure : placing_.failure; }

SharedLock::SharedLock(const PoolView& pool, std::string_view key, const Locations& locations,
                       std::string_view purpose)
    : pool_(pool),
      name_(fmt::format("{}{}:{:016x}", kInternalPrefix, purpose, XXH3_64bits(key.data(), key.size()))) {
  const PoolSnapshot& snapshot = pool.snapshot();
  if (locations[0].target.server) servers_.push_back(*locations[0].target.server);
  if (snapshot.stage != Stage::watching) return;
  // A proxy that is a step ahead takes the lock on the key's next owner.
  const PreviousRing& next = snapshot.previous_rings[0];
  const uint32_t owner = next.indexes[next.placement->owner(key)].value_or(0);
  const bool is_other = servers_.empty() || !pool.server(owner).is_alias_of(pool.server(servers_[0]));
  if (is_other && !pool.server(owner).is_ejected()) servers_.push_back(owner);
}

Task<bool> SharedLock::acquire(Duration patience) {
  Scheduler& scheduler = pool_.scheduler();
  const Time start = scheduler.running_time();
  for (size_t next = 0; next < servers_.size();) {
    Marker& marker = held_.emplace_back(pool_, name_, Target{servers_[next], servers_[next]});
    CallGroup group(pool_.context());
    marker.place(group, Command::add);
    co_await group;
    const bool is_busy = marker.is_taken();
    if (!marker.is_placed()) held_.pop_back();
    next += is_busy ? 0 : 1;
    if (!is_busy) continue;
    const Duration waited = scheduler.running_time() - start;
    if (waited >= patience) {
      co_await release();
      co_return false;
    }
    // The pause stays short, or those who have waited longest would have the least chance.
    const Duration pause = std::min<Duration>(poll_interval(waited), 2ms);
    co_await Sleep(scheduler, pause / 2 + pause * static_cast<int>(pool_.context().random() % 100) / 100);
  }
  co_return true;
}

Task<bool> SharedLock::may_be_held() const {
  Locations where;
  for (const uint32_t server : servers_) where.push_back({{server, server}});
  co_await probe(pool_, name_, where);
  co_return std::ranges::any_of(where, is_marked);
}

Task<bool> SharedLock::release() {
  CallGroup group(pool_.context());
  for (Marker& marker : held_) marker.release(group);
  co_await group;
  const bool was_held = std::ranges::all_of(held_, &Marker::has_ended);
  held_.clear();
  co_return was_held;
}

bool may_store_copy(const PoolView& pool) {
  return !pool.snapshot().agreed || pool.state().lease.access(pool.now()) != LeaseState::Access::denied;
}

Task<ReadRepair> copy_by_marker(const PoolView& pool, std::string_view key, Locations& locations,
                                uint64_t token) {
  if (!needs_read_repair(locations)) co_return ReadRepair();
  const Origin from{pool, key, *std::ranges::find_if(locations, has_item)};
  co_return co_await copy_by_marker(pool, key, from, locations, token);
}

Task<ReadRepair> copy_by_marker(const PoolView& pool, std::string_view key, Origin from, Locations& locations,
                                uint64_t token) {
  const FlushGate::Work pass(pool.state().flush_gate);
  if (std::ranges::none_of(locations, needs_item) || !may_copy(pool) || !pass.is_clear())
    co_return ReadRepair();
  std::list<std::pair<Location*, Marker>> reservations;
  CallGroup group(pool.context());
  for (Location& to : locations) {
    if (!needs_item(to)) continue;
    reservations.emplace_back(&to, Marker(pool, key, to.target)).second.place(group, Command::add);
  }
  co_await group;

  Fetched fetched{.token = token};
  co_await fetch(from.pool, from.key, from.location.target, fetched);
  if (fetched.call.succeeded() && !fetched.item) from.location.presence = Presence::lacks;
  if (fetched.item) end_by_flush(pool, from, *fetched.item);
  ReadRepair repair{.is_stuck = fetched.item && !fetched.item->can_be_copied()};
  const bool fills = fetched.item && !repair.is_stuck && may_copy(pool);
  for (auto& [to, marker] : reservations) {
    if (marker.is_placed()) fills ? marker.fill(group, *fetched.item) : marker.release(group);
  }
  co_await group;

  for (auto& [to, marker] : reservations) {
    // Whatever has taken the marker's place, the next probe will tell.
    if (!marker.has_ended())
      to->presence = marker.failure() == Failure::none ? Presence::unseen : Presence::failed;
    if (!marker.is_filled() || !fetched.item) continue;
    to->presence = Presence::has;
    repair.bytes = fetched.item->block.size() - 2;
  }
  if (repair.bytes) count_copy(pool, from);
  co_await probe(pool, key, locations);
  co_return repair;
}

}  // namespace mcring
