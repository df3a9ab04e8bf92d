#include "crosspool/crossing.h"

#include "pool/multi_copy.h"

namespace mcring {
namespace {

constexpr std::string_view kCrossingLock = "move";

// A write that has been acknowledged holds its key's lock until it has reached every copy.
Task<> await_copies(const PoolPlace& place) {
  KeyOp op(*place.pool, place.key);
  if (place.pool->locks().is_locked(place.key)) co_await op.lock();
}

}  // namespace

Crossing::Crossing(const PoolViews& pools, std::string_view entrance, std::string_view key)
    : pools_(pools),
      entrance_(entrance),
      key_(key),
      charge_(pools.context().process.budget, kCoroutineBytes) {
  locate();
  if (!places_.empty()) mark_ = places_[0].pool->locks().mark(crossing_lock_name(places_[0].key));
}

void Crossing::locate() {
  routes_ = pools_.routes();
  places_ = find_places(pools_, entrance_, key_);
}

bool Crossing::was_locked() const {
  return places_[0].pool->locks().was_locked_since(crossing_lock_name(places_[0].key), mark_);
}

Task<bool> Crossing::is_locked_by_another_proxy() const {
  const PoolPlace& home = places_[0];
  if (!home.pool->snapshot().is_shared) co_return false;
  const SharedLock lock(*home.pool, home.key, home.pool->snapshot().locations_of(home.key), kCrossingLock);
  co_return co_await lock.may_be_held();
}

// Everybody locks the places in one order. A reload may add a place meanwhile, and it then starts again.
Task<bool> Crossing::lock_in_process() {
  const auto is_held = [this](const PoolPlace& place) {
    return std::ranges::any_of(locks_,
                               [&place](const HeldLock& held) { return held.place.is_same_as(place); });
  };
  for (locate(); !std::ranges::all_of(places_, is_held); locate()) {
    locks_.clear();
    PoolPlaces in_order = places_;
    std::ranges::sort(in_order, {}, [](const PoolPlace& place) {
      return std::pair(std::string_view(place.pool->settings().name), place.key);
    });
    for (const PoolPlace& place : in_order) {
      KeyLock& lock = locks_.emplace_back(place).lock;
      if (!co_await lock.acquire(lock_timeout(*place.pool))) co_return false;
    }
  }
  co_return true;
}

// A proxy that is a step ahead takes the lock in the key's next home.
Task<bool> Crossing::lock() {
  const bool is_locked = co_await lock_in_process();
  if (!is_locked) co_return false;
  for (const PoolPlace& place : places_) {
    if (!place.pool->snapshot().placement) continue;
    if (!place.is_home()) co_await await_copies(place);
    if (!place.pool->snapshot().is_shared || !(place.is_home() || place.is_next)) continue;
    SharedLock& lock = shared_locks_.emplace_back(
        *place.pool, place.key, place.pool->snapshot().locations_of(place.key), kCrossingLock);
    if (!co_await lock.acquire(lock_timeout(*place.pool))) co_return false;
  }
  co_return true;
}

Task<> Crossing::unlock() {
  for (SharedLock& lock : shared_locks_) co_await lock.release();
  shared_locks_.clear();
  locks_.clear();
}

// The home answers for the servers that it shares with a source.
Task<std::optional<Crossing::Source>> Crossing::find_source() const {
  for (const PoolPlace& place : places_) {
    if (place.role != routing::Place::Role::source || !place.pool->snapshot().placement ||
        state_in_other_ledgers(pools_, place, places_) != Ledger::KeyState::clean)
      continue;
    KeyOp op(*place.pool, place.key);
    op.locate();
    std::erase_if(op.locations(), [&](const Location& location) {
      return !location.target.server ||
             (place.key == places_[0].key &&
              has_location_on(places_[0], op.pool().server(*location.target.server).address));
    });
    co_await probe(op.pool(), op.key(), op.locations());
    if (const auto found = std::ranges::find_if(op.locations(), has_item); found != op.locations().end())
      co_return Source{&place, op.pool().shared_from_this(), *found};
  }
  co_return std::nullopt;
}

Task<bool> Crossing::is_in_a_source() const {
  const std::optional<Source> source = co_await find_source();
  co_return source.has_value();
}

Task<Crossing::Found> Crossing::bring_home(uint64_t token) {
  Found found{places_.data()};
  KeyOp op(*found.place->pool, found.place->key);
  if (!co_await op.lock()) co_return Found{found.place, Failure::overloaded};
  co_await probe(op.pool(), op.key(), op.locations());
  if (std::ranges::any_of(op.locations(), has_item)) {
    for (const Location& location : op.locations()) {
      if (has_item(location)) holders_.push_back(op.pool().server(location.target.server_or_owner()).address);
    }
    co_return found;
  }
  std::optional<Source> source = co_await find_source();
  if (!source) co_return found;

  // A proxy that is a step behind would not know of the copy.
  const FlushGate::Work pass(source->pool->state().flush_gate);
  if (routes_->stage != Stage::watching && pass.is_clear()) {
    const Origin from{*source->pool, source->place->key, source->location};
    Task<ReadRepair> copying = op.pool().snapshot().is_shared
                                   ? copy_by_marker(op.pool(), op.key(), from, op.locations(), token)
                                   : copy_item(op.pool(), op.key(), from, op.locations(), token);
    found.copy = co_await copying;
  }
  if (std::ranges::none_of(op.locations(), has_item) && has_item(source->location)) {
    found.place = source->place;
    holders_.push_back(source->pool->server(source->location.target.server_or_owner()).address);
  }
  co_return found;
}

bool Crossing::is_spared(const placement::Address& server, std::string_view key,
                         const PoolPlace& keeper) const {
  const std::shared_ptr<const PoolView> pool = keeper.pool->latest();
  const auto is_it = [&](const Location& copy) {
    return copy.target.server && pool->server(*copy.target.server).address == server;
  };
  return key == keeper.key &&
         (std::ranges::count(holders_, server) > 0 ||
          (pool->snapshot().placement && std::ranges::any_of(pool->snapshot().copies_of(key), is_it)));
}

Task<bool> Crossing::remove_sparing(const PoolPlace& place, const PoolPlace& keeper) const {
  KeyOp op(*place.pool, place.key);
  if (!co_await op.lock()) co_return false;
  const PoolView& pool = op.pool();
  SharedLock lock(pool, op.key(), op.locations());
  bool is_removed = true;
  if (pool.snapshot().is_shared) is_removed = co_await lock.acquire(lock_timeout(pool));
  Locations others;
  for (const Location& location : op.locations()) {
    const Target& target = location.target;
    if (!target.server || !is_spared(pool.server(*target.server).address, op.key(), keeper)) {
      others.push_back(location);
    } else if (!target.is_home()) {
      pool.server(target.owner).repair.must_delete(op.key(), pool.now());
    }
  }
  if (is_removed) is_removed = co_await remove_from(pool, op.key(), others);
  co_await lock.release();
  co_return is_removed;
}

Task<bool> Crossing::remove(const PoolPlace& place, const PoolPlace& keeper) const {
  const std::shared_ptr<const PoolView> pool = place.pool->latest();
  // A fence would discard all that the pool is there to give, so the change has to fail.
  if (!pool->snapshot().placement) co_return !pool->settings().keeps_keys();
  const auto is_shared_server = [&](const Location& location) {
    return location.target.server &&
           is_spared(pool->server(*location.target.server).address, place.key, keeper);
  };
  bool is_removed = false;
  if (std::ranges::any_of(pool->snapshot().locations_of(place.key), is_shared_server)) {
    is_removed = co_await remove_sparing(place, keeper);
  } else {
    Call call{.request = protocol::deletion_of(place.key)};
    CallGroup group(pool->context());
    group.expect(call);
    send_multi_copy(*pool, call, nullptr);
    co_await group;
    is_removed = call.succeeded();
  }
  PoolState& state = pool->state();
  // In a cluster, the other members know nothing of this one's ledger while the server is in.
  if (!is_removed && !pool->snapshot().agreed) {
    delete_later({pool->latest(), place.key});
    is_removed = state.journal == nullptr || state.journal->commit();
  }
  state.versions.on_change(place.key);
  co_return is_removed;
}

}  // namespace mcring
