#include "routes/hot_cache.h"

#include "pool/item_ops.h"
#include "pool/key_op.h"
#include "pool/replicas.h"
#include "protocol/request_writer.h"

namespace mcring {
namespace {

using telemetry::PoolStat;

constexpr Duration kStaysHot = 10s;
constexpr size_t kMostKeys = 1024;

Task<> fetch_from_any(const Router& router, std::string_view key, Fetched& into) {
  into.call = {.request = protocol::fetch_of(key, true), .is_internal = true};
  CallGroup group(router.context());
  group.expect(into.call);
  send_multi_copy(router, into.call, nullptr);
  co_await group;
  if (into.call.succeeded()) into.item = protocol::read_item(into.call.reply.view());
}

}  // namespace

HotCache::HotCache(const Router& router)
    : router_(router), limit_(router.settings().cache_size / router.context().process.workers) {
  router.snapshot().state->versions.watch();
}

void HotCache::admit(std::string_view key) {
  Scheduler& scheduler = router_.context().scheduler;
  auto entry = entries_.find(key);
  if (entry == entries_.end() && entries_.size() < kMostKeys) entry = entries_.emplace(key, Entry()).first;
  if (entry != entries_.end()) entry->second.hot_until = scheduler.now() + kStaysHot;
  scheduler.post_at(sweep_, scheduler.now() + 1s);
}

bool HotCache::takes(const protocol::Request& request) const {
  const auto entry = entries_.find(request.key);
  return entry != entries_.end() && router_.context().now() >= entry->second.bypass_until &&
         protocol::can_answer_from_item(request);
}

void HotCache::serve(Call& call) {
  Context& context = router_.context();
  const KeyVersions& versions = router_.snapshot().state->versions;
  const Time now = context.now();
  auto& [key, entry] = *entries_.find(call.request.key);
  const uint64_t version = versions.version(key);

  if (Reading* last = entry.reading.get(); last != nullptr && last->version == version) {
    if (!last->expires) return last->waiting.push(call);
    // A delayed flush may have come meanwhile. Servers count whole seconds.
    const Time flush = router_.snapshot().state->flush_due;
    if (now < *last->expires && (last->asked_at >= flush + 1s || now <= flush - 2s)) {
      router_.tally().add(PoolStat::cache_hits);
      return answer(call, last->item, last->asked_at);
    }
  }
  forget(entry);
  entry.reading = std::make_shared<Reading>(Reading{version, now});
  entry.reading->waiting.push(call);
  context.tasks.spawn(read(router_.shared_from_this(), key, entry.reading));
}

Task<> HotCache::read(std::shared_ptr<const Router> router, std::string key,
                      std::shared_ptr<Reading> reading) {
  Fetched fetched;
  const Route route = route_to_a_copy(*router, protocol::fetch_of(key, true));
  if (route.way == Route::Way::direct) {
    co_await fetch(*router, key, route.target, fetched, true);
  } else {
    co_await fetch_from_any(*router, key, fetched);
  }
  const bool may_be_elsewhere = route.way == Route::Way::direct && router->snapshot().is_spread(key);
  reading->expires = Time();
  const Failure failure = fetched.call.failure;
  const bool needs_server = fetched.item ? fetched.item->is_contested
                                         : may_be_elsewhere || failure == Failure::no_room ||
                                               is_unsupported(failure) || failure == Failure::reply_lost ||
                                               fetched.call.code >= protocol::Code::error;
  const auto entry = entries_.find(key);
  if ((needs_server || (fetched.item && !keep(key, reading, *fetched.item))) && entry != entries_.end()) {
    entry->second.bypass_until = router->context().now() + 1s;
  }

  while (!reading->waiting.empty()) {
    Call& call = reading->waiting.pop();
    if (needs_server) {
      send_multi_copy(*router, call, nullptr);
    } else if (fetched.item) {
      answer(call, *fetched.item, reading->asked_at);
    } else if (failure != Failure::none) {
      call.fail(failure);
    } else {
      make_miss(call, router->context().memory);
      call.answer();
    }
  }
}

// False if the item cannot be kept at all. A server counts whole seconds, so the last one of its life is left
// out.
bool HotCache::keep(const std::string& key, const std::shared_ptr<Reading>& reading, protocol::Item item) {
  const auto entry = entries_.find(key);
  if (entry == entries_.end() || entry->second.reading != reading) return true;
  if (bytes_ + item.block.size() > limit_ || !item.can_be_copied()) return false;
  Duration life = router_.settings().cache_ttl;
  if (item.ttl > 0) life = std::min<Duration>(life, std::chrono::seconds(item.ttl - 1));
  reading->expires = reading->asked_at + life;
  item.block = reading->block = item.block;
  reading->item = item;
  bytes_ += item.block.size();
  return true;
}

void HotCache::answer(Call& call, protocol::Item item, Time asked_at) const {
  if (item.ttl > 0) item.ttl -= (router_.context().now() - asked_at) / 1s;
  if (!call.make_room(line_bound(call.request) + item.block.size())) return call.fail(Failure::no_room);
  protocol::Cursor out{call.reply.space().data()};
  call.code = write_hit(out, call.request, item);
  call.reply.commit(static_cast<size_t>(out.at - call.reply.space().data()));
  call.answer();
}

void HotCache::forget(Entry& entry) {
  if (entry.reading) bytes_ -= std::exchange(entry.reading, nullptr)->block.size();
}

void HotCache::sweep() {
  Scheduler& scheduler = router_.context().scheduler;
  for (auto& [key, entry] : entries_) {
    const bool expired = entry.reading && scheduler.now() >= entry.reading->expires.value_or(Time::max());
    if (expired || scheduler.now() >= entry.hot_until) forget(entry);
  }
  std::erase_if(entries_,
                [&scheduler](const auto& entry) { return scheduler.now() >= entry.second.hot_until; });
  if (!entries_.empty()) scheduler.post_at(sweep_, scheduler.now() + 1s);
}

}  // namespace mcring
