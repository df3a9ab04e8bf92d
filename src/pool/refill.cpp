#include "pool/refill.h"

#include "pool/item_ops.h"

namespace mcring {
namespace {

constexpr size_t kSeen = 65'536;

Task<> top_up(std::shared_ptr<const Router> router, std::string key, Locations doubtful) {
  Context& context = router->context();
  const memory::Charge charge(context.process.budget, kCoroutineBytes);
  co_await probe(*router, key, doubtful);
  if (std::ranges::none_of(doubtful, is_empty_copy)) co_return;
  KeyLock lock(router->locks(), context.scheduler, key);
  if (!co_await lock.acquire(lock_timeout(*router))) co_return;
  router = router->latest();
  if (!router->snapshot().placement) co_return;
  Locations locations = router->snapshot().locations_of(key);
  co_await read_repair(*router, key, locations);
}

}  // namespace

void Refill::on_hit(std::string_view key) {
  Context& context = router_.context();
  const Time now = context.now();
  const Time until = router_.snapshot().state->refill_until;
  if (now >= until || !context.process.budget.has_room(memory::Priority::prefetch)) return;

  const size_t hash = std::hash<std::string_view>()(key);
  const auto mark = static_cast<uint32_t>((hash >> 32) + until.time_since_epoch().count());
  seen_.resize(kSeen);
  if (std::exchange(seen_[hash % kSeen], mark) == mark) return;

  Locations doubtful = router_.snapshot().copies_of(key);
  std::erase_if(doubtful, [&](const Location& copy) {
    return !copy.target.is_home() || !router_.server(copy.target.owner).is_refilling(now) ||
           router_.backends()[copy.target.owner]->is_late();
  });
  if (!doubtful.empty())
    context.tasks.spawn(top_up(router_.shared_from_this(), std::string(key), std::move(doubtful)));
}

}  // namespace mcring
