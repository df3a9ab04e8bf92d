#include "routing/routes/refill.h"

#include "routing/routes/items.h"

namespace mcring::routing {
namespace {

constexpr size_t kSeen = 65'536;

Task<> top_up(std::shared_ptr<const Router> router, std::string key, Places doubtful) {
  Context& context = router->context();
  const memory::Charge charge(context.process.budget, kBytesOfSteps);
  co_await look(*router, key, doubtful);
  if (std::ranges::none_of(doubtful, is_empty_copy)) co_return;
  Hold hold(router->guard(), context.loop, key);
  if (!co_await hold.within(patience_for_key(*router))) co_return;
  router = router->latest();
  if (!router->plan().placement) co_return;
  Places places = router->plan().places_of(key);
  co_await mend(*router, key, places);
}

}  // namespace

void Refill::on_hit(std::string_view key) {
  Context& context = router_.context();
  const Time now = context.loop.now();
  const Time until = router_.plan().state->refill_until;
  if (now >= until || !context.process.budget.has_room(memory::Need::ahead)) return;

  const size_t hash = std::hash<std::string_view>()(key);
  const auto mark = static_cast<uint32_t>((hash >> 32) + until.time_since_epoch().count());
  seen_.resize(kSeen);
  if (std::exchange(seen_[hash % kSeen], mark) == mark) return;

  Places doubtful = router_.plan().copies_of(key);
  std::erase_if(doubtful, [&](const Place& copy) {
    return !copy.target.is_home() || !router_.server(copy.target.owner).is_refilling(now) ||
           router_.backends()[copy.target.owner]->is_late();
  });
  if (!doubtful.empty())
    context.tasks.spawn(top_up(router_.shared_from_this(), std::string(key), std::move(doubtful)));
}

}  // namespace mcring::routing
