#include "routing/moving/mover.h"

#include "routing/routes/handover.h"
#include "routing/routes/items.h"

namespace mcring::routing {
namespace {

size_t index_among(const Places& places, const PoolPlan& plan, const Server& source) {
  const auto is_source = [&](const Place& place) {
    return plan.known[place.target.owner]->is_alias_of(source);
  };
  return static_cast<size_t>(std::ranges::find_if(places, is_source) - places.begin());
}

}  // namespace

Verdict judge(const PoolPlan& plan, const Server& source, const Places& places) {
  if (std::ranges::any_of(places,
                          [](const Place& place) { return place.is_copy() && !place.target.is_home(); }))
    return Verdict::blocked;
  const size_t index = index_among(places, plan, source);
  if (index == places.size() || places[index].role == Place::Role::leftover) return Verdict::leftover;
  return places[index].is_copy() ? Verdict::stays : Verdict::moves;
}

Task<> move_key(std::shared_ptr<const Router> router, const Server& source, std::string_view key,
                bool is_last_chance, Moved& total) {
  Context& context = router->context();
  Hold hold(router->guard(), context.loop, key);
  const bool held = co_await hold.within(patience_for_key(*router));
  router = router->latest();
  const PoolPlan& plan = router->plan();
  const auto known = std::ranges::find(plan.known, &source, &std::shared_ptr<Server>::get);
  ++total.failures;  // until it is done
  if (!held || !plan.placement || known == plan.known.end()) co_return;

  const auto index = static_cast<uint32_t>(known - plan.known.begin());
  const Places old_copy(1, Place{{index, index}});
  Places places = plan.copies_of(key);
  places.push_back(old_copy[0]);
  if (!co_await await_identities(*router, places)) co_return;
  places = plan.places_of(key);
  const Verdict verdict = judge(plan, source, places);
  if (verdict == Verdict::blocked) co_return;
  if (verdict != Verdict::leftover) {
    Place& from = places[index_among(places, plan, source)];
    // One copy can be tried without a look, since it never replaces an item.
    if (verdict == Verdict::moves && plan.copies == 1)
      std::tie(places[0].sight, from.sight) = std::pair(Place::Sight::lacks, Place::Sight::has);
    const Mended mended = co_await mend(*router, key, places);
    total.keys += mended.bytes ? 1 : 0;
    total.bytes += mended.bytes.value_or(0);
    if (mended.is_stuck && !is_last_chance && verdict == Verdict::moves) {
      total.stuck.emplace_back(key);
      --total.failures;
      co_return;
    }
    const bool is_home = std::ranges::all_of(std::span(places).first(plan.copies), has_item);
    if (!is_home && !mended.is_stuck && from.sight != Place::Sight::lacks) co_return;
  }
  if (verdict != Verdict::stays) {
    if (!co_await remove_from(*router, key, old_copy)) co_return;
    total.leftovers += verdict == Verdict::leftover ? 1 : 0;
  }
  --total.failures;
}

}  // namespace mcring::routing
