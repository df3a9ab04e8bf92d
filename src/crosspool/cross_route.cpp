#include "crosspool/cross_route.h"

#include "crosspool/crossing_call.h"
#include "crosspool/dump_sources.h"
#include "crosspool/keyless.h"
#include "crosspool/places.h"
#include "routes/lease_gate.h"

namespace mcring {
namespace {

// A change that was declined, or only gave the item a new life, leaves other pools' items as good as they
// were.
bool may_have_changed_value(const Call& call) {
  constexpr uint32_t kDeclined = protocol::any_of(Code::not_stored, Code::exists, Code::ns, Code::ex);
  const protocol::Request& request = call.request;
  return request.effect != Effect::none && !request.spec().reads && request.command != Command::touch &&
         (kDeclined >> static_cast<unsigned>(call.code) & 1) == 0;
}

bool is_keyless(const Call& call) { return call.request.key.empty(); }

class CrossRoute final : public Route {
 public:
  CrossRoute(std::shared_ptr<const Junctions> junctions, const Junction& entrance, bool goes_aside)
      : Route(entrance.own->pool().shared_from_this()),
        junctions_(std::move(junctions)),
        entrance_(entrance) {
    if (!goes_aside) return;
    routing::Names sides;
    for (const std::string& name : reach_of(junctions_->routes->present, {entrance.name})) {
      const Junction& junction = junctions_->by_name.at(name);
      mirrors_ |= junction.mirror != nullptr;
      invalidates_ |= !junction.invalidated.empty();
      sides.merge(junction.side_pools());
    }
    const routing::Names own = junctions_->routes->keepers_of({entrance.name});
    may_meet_sides_ = junctions_->pools.have_servers_in_common() ||
                      std::ranges::any_of(junctions_->routes->keepers_of(sides),
                                          [&own](const std::string& name) { return own.contains(name); });
  }

  bool leads_to_other_pools() const override { return true; }

  void choose_lane(RoutedCall& call) override {
    if (!find_keeper(call)) {
      call.lane = {};
    } else if (spreads_keys_) {
      choose_lane_across(call);
    } else {
      call.keeper->choose_lane(call);
    }
  }

  bool send(RoutedCall& call) override {
    return call.lane.server != nullptr && !mirrors_ ? call.keeper->send(call) : send_any(call);
  }

  Next on_answer(RoutedCall& call) override {
    Route& keeper = call.keeper != nullptr ? *call.keeper : own_;
    const Next next = keeper.on_answer(call);
    if (next != Next::reply) return next;
    if (spreads_keys_ && may_be_in_another_pool(call)) {
      call.asks_all = true;
      return Next::fall_back;
    }
    finish(call, keeper);
    return Next::reply;
  }

  void give_up(RoutedCall& call, Failure why) override {
    // An answer that is kept has the key as it was sent.
    const size_t stripped = call.stripped;
    Route& keeper = !is_keyless(call) && find_keeper(call) ? *call.keeper : own_;
    if (why == Failure::none) call.strip(stripped);
    keeper.give_up(call, why);
    if (spreads_keys_ && call.request.effect == Effect::overwrite) {
      for (const PoolPlace& place : places_for(call)) {
        if (!place.pool->snapshot().agreed) delete_later(place);
      }
    }
    finish(call, keeper);
  }

  // A change that is under way locks its key where it was sent, so that nobody copies the item from under it.
  void adopt(RoutedCall& call) override {
    call.keeper = nullptr;
    if (is_keyless(call)) return;
    for (const auto& [name, junction] : junctions_->by_name) {
      if (junction.own && &junction.own->pool().state().versions == call.versions)
        call.keeper = junction.own.get();
    }
    if (call.keeper == nullptr) return;
    call.keeper->adopt(call);
    const PoolView& keeper = call.keeper->pool();
    if (!spreads_keys_ || call.request.effect == Effect::none || call.is_crossing ||
        places_for(call).size() < 2)
      return;
    AdoptedLocks& locks = call.adopted_locks();
    if (locks.between_pools) return;
    locks.name = crossing_lock_name(call.request.key);
    locks.between_pools.emplace(keeper.locks(), keeper.scheduler(), locks.name, keeper.server(0));
  }

 private:
  // This and the others that are never inlined would make every call save registers that it does not need.
  [[gnu::noinline]] bool send_any(RoutedCall& call) const {
    if (is_keyless(call)) {
      call.keeper = nullptr;
      if (const std::optional<protocol::Dump> dump = protocol::dump_in(call.request)) {
        dump_keys(call, *dump, pool(), dump_sources(*junctions_, entrance_.name));
      } else {
        broadcast_across(*junctions_, entrance_, mirrors_ || invalidates_, call);
      }
      return true;
    }
    if (mirrors_ && !std::exchange(call.was_mirrored, true)) {
      const PoolPlaces kept = places_to_spare(call);
      walk(call.client_key(), [&](const Junction& at, std::string_view key) {
        at.send_to_mirror(junctions_->pools, call, key, kept);
      });
    }
    if (call.keeper == nullptr) {
      call.fail(Failure::no_route);
      return true;
    }
    if (!call.is_crossing) return call.keeper->send(call);
    const PoolView& home = call.keeper->pool();
    if (const std::optional<bool> is_taken =
            home.snapshot().agreed ? LeaseGate(home).hold(call) : std::nullopt)
      return *is_taken;
    send_across(junctions_->pools, entrance_.name, call);
    return true;
  }

  // Visits each pool on the key's way, and returns the last with the key as it has it.
  template <typename Visit>
  std::pair<const Junction*, std::string_view> walk(std::string_view key, const Visit& visit) const {
    const Junction* at = &entrance_;
    for (size_t hops = 0;; ++hops) {
      visit(*at, key);
      if (at->routes == nullptr) return {at, key};
      const routing::Hop* hop = at->routes->prefixes.find(key);
      if (hop == nullptr || hops == config::kMaxHops) return {at->routes->keeps_keys ? at : nullptr, key};
      key.remove_prefix(hop->stripped());
      at = at->next[static_cast<size_t>(hop - at->routes->prefixes.hops().data())];
    }
  }

  bool find_keeper(RoutedCall& call) const {
    const std::string_view whole = call.client_key();
    const auto [home, key] = walk(whole, [](const Junction&, std::string_view) {});
    if (key.size() != call.request.key.size()) call.strip(whole.size() - key.size());
    call.is_crossing = false;
    call.keeper = home != nullptr ? home->own.get() : nullptr;
    if (call.keeper == nullptr) call.versions = &pool().state().versions;
    return call.keeper != nullptr;
  }

  PoolPlaces places_for(const RoutedCall& call) const {
    return find_places(junctions_->pools, entrance_.name, call.client_key());
  }

  PoolPlaces places_to_spare(const RoutedCall& call) const {
    return may_meet_sides_ ? places_for(call) : PoolPlaces();
  }

  // A read tries its home first, as any other does, unless another pool is at work on a server that they
  // share.
  [[gnu::noinline]] void choose_lane_across(RoutedCall& call) const {
    const PoolPlaces places = places_for(call);
    const auto is_busy = [](const PoolPlace& place) {
      return !place.is_home() && place.pool->locks().is_locked(place.key);
    };
    call.is_crossing =
        places.size() > 1 &&
        (call.request.effect != Effect::none || call.asks_all || std::ranges::any_of(places, is_busy) ||
         state_in_other_ledgers(junctions_->pools, places[0], places) != Ledger::KeyState::clean);
    if (call.is_crossing) {
      call.lane = {};
      call.versions = &call.keeper->pool().state().versions;
      return;
    }
    call.keeper->choose_lane(call);
    call.lane.is_only &= places.size() <= 1;
  }

  [[gnu::noinline]] bool may_be_in_another_pool(const RoutedCall& call) const {
    return call.request.effect == Effect::none && is_miss(call.code) && !call.is_crossing &&
           !call.has_failed && !is_keyless(call) && places_for(call).size() > 1;
  }

  // The client's session counts the call in its own pool.
  void finish(const RoutedCall& call, const Route& keeper) const {
    if (&keeper != &own_) {
      auto& tally = keeper.pool().tally();
      tally.add(PoolStat::requests);
      if (call.code == Code::value || (call.request.spec().reads && call.code < Code::error))
        tally.add(is_miss(call.code) ? PoolStat::misses : PoolStat::hits);
    }
    if (invalidates_) invalidate(call);
  }

  [[gnu::noinline]] void invalidate(const RoutedCall& call) const {
    if (!may_have_changed_value(call)) return;
    const PoolPlaces kept = places_to_spare(call);
    walk(call.client_key(),
         [&](const Junction& at, std::string_view key) { at.invalidate(junctions_->pools, key, kept); });
  }

  const std::shared_ptr<const Junctions> junctions_;
  const Junction& entrance_;
  Route& own_ = *entrance_.own;
  const bool spreads_keys_ = junctions_->routes->spreads_keys_of(entrance_.name);
  bool mirrors_ = false;
  bool invalidates_ = false;
  bool may_meet_sides_ = false;
};

}  // namespace

std::shared_ptr<Route> make_cross_route(std::shared_ptr<const Junctions> junctions, const Junction& entrance,
                                        bool goes_aside) {
  return std::make_shared<CrossRoute>(std::move(junctions), entrance, goes_aside);
}

}  // namespace mcring
