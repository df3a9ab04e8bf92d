#include "routes/hot_cache.h"

#include <unordered_map>

#include "pool/multi_copy.h"
#include "pool/replicas.h"
#include "protocol/request_writer.h"

namespace mcring {
namespace {

constexpr Duration kStaysHot = 10s;
constexpr size_t kMostKeys = 1024;

Task<> fetch_from_any(const PoolView& pool, std::string_view key, Fetched& into) {
  into.call = {.request = protocol::fetch_of(key, true), .is_internal = true};
  CallGroup group(pool.context());
  group.expect(into.call);
  send_multi_copy(pool, into.call, nullptr);
  co_await group;
  if (into.call.succeeded()) into.item = protocol::read_item(into.call.reply.view());
}

class HotCache final : public Route, public std::enable_shared_from_this<HotCache> {
 public:
  explicit HotCache(std::shared_ptr<Route> inner)
      : Route(inner->pool().shared_from_this()), inner_(std::move(inner)) {
    pool().state().versions.watch();
  }

  void choose_lane(RoutedCall& call) override {
    takes(call) ? void(call.lane = {}) : inner_->choose_lane(call);
  }
  bool send(RoutedCall& call) override {
    if (call.lane.server != nullptr || !takes(call)) return inner_->send(call);
    serve(call);
    return true;
  }
  Next on_answer(RoutedCall& call) override {
    const Next next = inner_->on_answer(call);
    if (call.is_hot) admit(call.request.key);
    return next;
  }
  void give_up(RoutedCall& call, Failure why) override { inner_->give_up(call, why); }
  void adopt(RoutedCall& call) override { inner_->adopt(call); }

 private:
  // One fetch of an item from its server, and then the item.
  struct Reading {
    uint64_t version;  // the key's, from before the item was asked for
    Time asked_at;
    std::optional<Time> expires;  // absent while the fetch is under way
    CallQueue waiting;
    protocol::Item item;
    std::string block;
  };
  struct Entry {
    Time hot_until;
    Time bypass_until;  // set when the item cannot be cached
    std::shared_ptr<Reading> reading;
  };
  struct Hash : std::hash<std::string_view> {
    using is_transparent = void;
  };

  void admit(std::string_view key);
  bool takes(const RoutedCall& call) const;
  void serve(Call& call);
  Task<> read(std::shared_ptr<HotCache> self, std::string key, std::shared_ptr<Reading> reading);
  bool keep(const std::string& key, const std::shared_ptr<Reading>& reading, protocol::Item item);
  void answer(Call& call, protocol::Item item, Time asked_at) const;
  void forget(Entry& entry);
  void sweep();

  const std::shared_ptr<Route> inner_;
  const size_t limit_ = pool().settings().cache_size / pool().context().process.workers;
  size_t bytes_ = 0;
  std::unordered_map<std::string, Entry, Hash, std::equal_to<>> entries_;
  Job sweep_ = Job::calling<&HotCache::sweep>(this);
};

void HotCache::admit(std::string_view key) {
  Scheduler& scheduler = pool().scheduler();
  auto entry = entries_.find(key);
  if (entry == entries_.end() && entries_.size() < kMostKeys) entry = entries_.emplace(key, Entry()).first;
  if (entry != entries_.end()) entry->second.hot_until = scheduler.now() + kStaysHot;
  scheduler.post_at(sweep_, scheduler.now() + 1s);
}

bool HotCache::takes(const RoutedCall& call) const {
  if (call.request.effect != Effect::none || call.asks_all) return false;
  if (pool().snapshot().agreed && !pool().state().lease.holds(pool().now())) return false;
  const auto entry = entries_.find(call.request.key);
  return entry != entries_.end() && pool().now() >= entry->second.bypass_until &&
         protocol::can_answer_from_item(call.request);
}

void HotCache::serve(Call& call) {
  Context& context = pool().context();
  const KeyVersions& versions = pool().state().versions;
  const Time now = context.now();
  auto& [key, entry] = *entries_.find(call.request.key);
  const uint64_t version = versions.version(key);

  if (Reading* last = entry.reading.get(); last != nullptr && last->version == version) {
    // A late answer may be older than another proxy's change, so a fetch is shared only within cache_ttl.
    if (!last->expires && now < last->asked_at + pool().settings().cache_ttl) return last->waiting.push(call);
    // The item is good unless a delayed flush has come due since it was fetched. The margins allow for
    // servers that count whole seconds.
    const Time flush = pool().state().flush_due;
    if (now < last->expires.value_or(Time()) && (last->asked_at >= flush + 1s || now <= flush - 2s)) {
      pool().tally().add(PoolStat::cache_hits);
      return answer(call, last->item, last->asked_at);
    }
  }
  forget(entry);
  entry.reading = std::make_shared<Reading>(Reading{version, now});
  entry.reading->waiting.push(call);
  context.tasks.spawn(read(shared_from_this(), key, entry.reading));
}

Task<> HotCache::read(std::shared_ptr<HotCache> /*self*/, std::string key, std::shared_ptr<Reading> reading) {
  Fetched fetched;
  const std::optional<Target> copy = choose_copy(pool(), protocol::fetch_of(key, true));
  if (copy) {
    co_await fetch(pool(), key, *copy, fetched, true);
  } else {
    co_await fetch_from_any(pool(), key, fetched);
  }
  const bool may_be_elsewhere = copy && pool().snapshot().is_spread(key);
  reading->expires = Time();
  const Failure failure = fetched.call.failure;
  const bool needs_server = fetched.item ? fetched.item->is_contested
                                         : may_be_elsewhere || failure == Failure::no_room ||
                                               is_unsupported(failure) || failure == Failure::reply_lost ||
                                               fetched.call.code >= Code::error;
  const auto entry = entries_.find(key);
  if ((needs_server || (fetched.item && !keep(key, reading, *fetched.item))) && entry != entries_.end()) {
    entry->second.bypass_until = pool().now() + 1s;
  }

  while (!reading->waiting.empty()) {
    Call& call = reading->waiting.pop();
    if (needs_server) {
      send_multi_copy(pool(), call, nullptr);
    } else if (fetched.item) {
      answer(call, *fetched.item, reading->asked_at);
    } else if (failure != Failure::none) {
      call.fail(failure);
    } else {
      answer_miss(call, pool().context().memory);
    }
  }
}

// Caches the item, and returns false if it cannot be cached at all. A server counts whole seconds, so the
// last second of the item's life is left out.
bool HotCache::keep(const std::string& key, const std::shared_ptr<Reading>& reading, protocol::Item item) {
  const auto entry = entries_.find(key);
  if (entry == entries_.end() || entry->second.reading != reading) return true;
  if (bytes_ + item.block.size() > limit_ || !item.can_be_copied()) return false;
  Duration life = pool().settings().cache_ttl;
  if (item.ttl > 0) life = std::min<Duration>(life, std::chrono::seconds(item.ttl - 1));
  reading->expires = reading->asked_at + life;
  item.block = reading->block = item.block;
  reading->item = item;
  bytes_ += item.block.size();
  return true;
}

void HotCache::answer(Call& call, protocol::Item item, Time asked_at) const {
  if (item.ttl > 0) item.ttl -= (pool().now() - asked_at) / 1s;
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
  Scheduler& scheduler = pool().scheduler();
  for (auto& [key, entry] : entries_) {
    const bool expired = entry.reading && scheduler.now() >= entry.reading->expires.value_or(Time::max());
    if (expired || scheduler.now() >= entry.hot_until) forget(entry);
  }
  std::erase_if(entries_,
                [&scheduler](const auto& entry) { return scheduler.now() >= entry.second.hot_until; });
  if (!entries_.empty()) scheduler.post_at(sweep_, scheduler.now() + 1s);
}

}  // namespace

std::shared_ptr<Route> add_hot_cache(std::shared_ptr<Route> inner) {
  return std::make_shared<HotCache>(std::move(inner));
}

}  // namespace mcring
