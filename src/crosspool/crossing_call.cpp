#include "crosspool/crossing_call.h"

#include "crosspool/crossing.h"
#include "pool/multi_copy.h"

namespace mcring {
namespace {

class CrossingCall {
 public:
  CrossingCall(const PoolViews& pools, std::string_view entrance, RoutedCall& client)
      : context_(pools.context()), client_(client), crossing_(pools, entrance, client.client_key()) {}

  Task<> serve() {
    bool is_answered = false;
    if (client_.request.effect == Effect::none) is_answered = co_await read_without_lock();
    if (!is_answered) {
      const bool is_locked = co_await crossing_.lock();
      outcome_ = {.request = client_.request, .failure = is_locked ? Failure::none : Failure::overloaded};
      if (is_locked) co_await serve_locked();
    }
    client_.answer_as(outcome_);
    co_await crossing_.unlock();
  }

 private:
  // Most keys that miss at home are nowhere, and their reads should not queue. An item that moves is at home
  // by the time that it has left its source, and a change in between holds the lock.
  Task<bool> read_without_lock() {
    const PoolPlaces& places = crossing_.places();
    if (places.empty() || !crossing_.is_steady()) co_return false;
    const bool is_in_source = co_await crossing_.is_in_a_source();
    if (is_in_source) co_return false;
    const bool is_contested = co_await crossing_.is_locked_by_another_proxy();
    co_await run_in(places[0]);
    co_return !is_miss(outcome_.code) || (!is_contested && !crossing_.was_locked() && crossing_.is_steady());
  }

  Task<> serve_locked() {
    const PoolPlaces& places = crossing_.places();
    const protocol::Request& request = client_.request;
    if (places.empty()) {
      outcome_.failure = Failure::no_route;
      co_return;
    }
    Crossing::Found found{places.data()};
    if (!replaces_item(request) && places.size() > 1)
      found = co_await crossing_.bring_home(protocol::token_of(request));
    for (const PoolPlace& other : places) {
      if (&other == found.place || request.effect == Effect::none || found.failure != Failure::none) continue;
      const bool is_removed = co_await crossing_.remove(other, *found.place);
      if (!is_removed) found.failure = Failure::ejected;
    }
    outcome_.failure = found.failure;
    if (found.failure == Failure::none) co_await run_in(*found.place);
    if (request.effect == Effect::none) co_return;
    for (const PoolPlace& place : places) place.pool->state().versions.on_change(place.key);
  }

  Task<> run_in(const PoolPlace& place) {
    client_.strip(crossing_.key().size() - place.key.size());
    outcome_ = {
        .request = client_.request, .value = std::move(client_.value), .reply = std::move(client_.reply)};
    const Ledger::KeyState doubt = state_in_other_ledgers(place, crossing_.places());
    if (doubt == Ledger::KeyState::in_doubt ||
        (doubt != Ledger::KeyState::clean && !replaces_item(client_.request))) {
      client_.request.spec().reads ? make_miss(outcome_, context_.memory)
                                   : void(outcome_.failure = Failure::in_doubt);
      co_return;
    }
    CallGroup group(context_, &client_);
    group.expect(outcome_);
    send_multi_copy(*place.pool, outcome_, client_.suspect);
    co_await group;
  }

  Context& context_;
  RoutedCall& client_;
  Crossing crossing_;
  Call outcome_;
};

Task<> serve_across(const PoolViews& pools, std::string_view entrance, RoutedCall& client) {
  CrossingCall call(pools, entrance, client);
  co_await call.serve();
}

}  // namespace

void send_across(const PoolViews& pools, std::string_view entrance, RoutedCall& call) {
  pools.context().tasks.spawn(serve_across(pools, entrance, call));
}

}  // namespace mcring
