#include "pool/refill.h"

#include "pool/key_op.h"

namespace mcring {
namespace {

constexpr size_t kSeen = 65'536;

Task<> top_up(const PoolView& pool, std::string_view key, Locations doubtful) {
  KeyOp op(pool, key);  // It keeps the pool's view and the key from here on.
  const memory::Charge charge(pool.context().process.budget, kCoroutineBytes);
  co_await probe(op.pool(), op.key(), doubtful);
  if (std::ranges::none_of(doubtful, is_empty_copy)) co_return;
  if (co_await op.lock()) co_await op.repair();
}

}  // namespace

void Refill::on_hit(std::string_view key) {
  Context& context = pool_.context();
  const Time now = context.now();
  const Time until = pool_.state().refill_until;
  if (pool_.snapshot().copies == 1 || now >= until ||
      !context.process.budget.has_room(memory::Priority::prefetch))
    return;

  const size_t hash = std::hash<std::string_view>()(key);
  const auto mark = static_cast<uint32_t>((hash >> 32) + until.time_since_epoch().count());
  seen_.resize(kSeen);
  if (std::exchange(seen_[hash % kSeen], mark) == mark) return;

  Locations doubtful = pool_.snapshot().copies_of(key);
  std::erase_if(doubtful, [&](const Location& copy) {
    return !copy.target.is_home() || !pool_.server(copy.target.owner).is_refilling(now) ||
           pool_.backend(copy.target.owner).is_late();
  });
  if (!doubtful.empty()) context.tasks.spawn(top_up(pool_, key, std::move(doubtful)));
}

}  // namespace mcring
