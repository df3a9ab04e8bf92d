#include "support/fake_etcd.h"

namespace mcring::testing {

using cluster::Etcd;

template <typename Answer>
Task<std::optional<Answer>> FakeEtcd::Link::ask(std::function<std::optional<Answer>()> work,
                                                Duration patience) {
  struct Waiting {
    Signal signal;
    std::optional<std::optional<Answer>> answer;
    explicit Waiting(Scheduler& scheduler) : signal(scheduler) {}
  };
  World& world = etcd_.world_;
  Scheduler& scheduler = thread_.context().scheduler;
  const auto waiting = std::make_shared<Waiting>(scheduler);
  const bool is_lost = world.now() < cut_until_ && world.pick(4) != 0;
  const auto arrive = [this, &world, work, weak = std::weak_ptr(waiting)] {
    const std::optional<Answer> answer = world.now() < etcd_.stopped_until_ ? std::nullopt : work();
    const Duration slowness = world.now() < etcd_.slow_until_ ? etcd_.slowness_ : Duration();
    thread_.at(std::max(world.now(), cut_until_) + slowness + world.up_to(1ms), [this, weak, answer] {
      thread_.context();
      if (const auto still = weak.lock()) {
        still->answer.emplace(answer);
        still->signal.notify();
      }
    });
  };
  if (!is_lost) world.at(std::max(world.now(), cut_until_) + world.up_to(1ms), arrive);
  for (const Time end = scheduler.running_time() + patience;
       !waiting->answer && scheduler.running_time() < end;) {
    co_await waiting->signal.until(end + scheduler.paused());
  }
  co_return waiting->answer.value_or(std::nullopt);
}

Task<std::optional<Etcd::Result>> FakeEtcd::Link::commit(Txn txn, Duration patience) {
  return ask<Result>([this, txn = std::move(txn)] { return etcd_.apply(txn); }, patience);
}

Task<std::optional<Etcd::Lease>> FakeEtcd::Link::grant(Duration ttl, Duration patience) {
  const auto work = [this, ttl] {
    const LeaseId id = ++etcd_.last_lease_;
    etcd_.leases_[id] = {ttl, etcd_.world_.now() + ttl};
    etcd_.expire_later(id);
    return Lease{id, ttl, etcd_.revision_};
  };
  return ask<Lease>(work, patience);
}

Task<std::optional<Etcd::Lease>> FakeEtcd::Link::keep_alive(LeaseId lease, Duration patience) {
  const auto work = [this, lease] {
    const auto found = etcd_.leases_.find(lease);
    if (found == etcd_.leases_.end()) return Lease{lease, {}, etcd_.revision_};
    found->second.ends = etcd_.world_.now() + found->second.ttl;
    return Lease{lease, found->second.ttl, etcd_.revision_};
  };
  return ask<Lease>(work, patience);
}

Task<bool> FakeEtcd::Link::revoke(LeaseId lease, Duration patience) {
  Task<std::optional<bool>> asking = ask<bool>(
      [this, lease] {
        etcd_.end_lease(lease);
        return true;
      },
      patience);
  const std::optional<bool> answer = co_await asking;
  co_return answer.has_value();
}

std::shared_ptr<void> FakeEtcd::Link::watch(std::string prefix, Revision revision, Watcher watcher) {
  auto watch = std::make_shared<Watch>(Watch{*this, std::move(prefix), std::move(watcher)});
  const auto missed = static_cast<size_t>(etcd_.revision_ - revision);
  etcd_.watches_.push_back(watch);
  if (missed > etcd_.recent_.size() || etcd_.world_.now() < etcd_.stopped_until_) {
    etcd_.end(watch);
    return watch;
  }
  for (size_t i = etcd_.recent_.size() - missed; i < etcd_.recent_.size(); ++i)
    etcd_.offer(watch, etcd_.recent_[i]);
  return watch;
}

void FakeEtcd::Link::cut(Duration duration) {
  cut_until_ = std::max(cut_until_, etcd_.world_.now() + duration);
}

std::vector<Etcd::Entry> FakeEtcd::find(const Etcd::Range& range) const {
  std::vector<Etcd::Entry> found;
  for (auto entry = entries_.lower_bound(range.key); entry != entries_.end(); ++entry) {
    const std::string& key = entry->first;
    if (range.is_prefix ? !key.starts_with(range.key) : key != range.key) break;
    if (!range.is_prefix || !hides || !hides(key)) found.push_back(entry->second);
    if (range.limit > 0 && std::ssize(found) == range.limit) break;
  }
  return found;
}

std::optional<Etcd::Result> FakeEtcd::apply(Etcd::Txn txn) {
  constexpr size_t kMostOperations = 128;
  if (txn.puts.size() + txn.deletes.size() + txn.reads.size() > kMostOperations)
    throw std::logic_error("too many operations");
  Etcd::Result result;
  result.succeeded = std::ranges::all_of(txn.conditions, [this](const Etcd::Condition& condition) {
    const auto found = entries_.find(condition.key);
    if (found == entries_.end()) return condition.equals == 0;
    const bool is_created = condition.field == Etcd::Condition::Field::created;
    return condition.equals == (is_created ? found->second.created : found->second.modified);
  });
  work_.requests += txn.puts.empty() && txn.deletes.empty() && !txn.conditions.empty() ? 0 : 1;
  if (!result.succeeded)
    std::tie(txn.puts, txn.deletes) = std::pair(std::vector<Etcd::Put>(), std::vector<Etcd::Range>());
  if (std::ranges::any_of(
          txn.puts, [this](const Etcd::Put& put) { return put.lease != 0 && !leases_.contains(put.lease); }))
    return std::nullopt;

  std::vector<Etcd::Entry> events;
  for (Etcd::Put& put : txn.puts) {
    if (tamper) tamper(put.key, put.value);
    world_.trace("etcd: {} = {}", put.key, put.value);
    Etcd::Entry& entry = entries_[put.key];
    entry = {put.key, put.value, entry.created == 0 ? revision_ + 1 : entry.created, revision_ + 1,
             put.lease};
    events.push_back(entry);
    work_.bytes += put.value.size();
  }
  for (const Etcd::Range& range : txn.deletes) {
    for (const Etcd::Entry& entry : find(range)) {
      world_.trace("etcd: {} is deleted", entry.key);
      entries_.erase(entry.key);
      events.push_back({.key = entry.key, .modified = revision_ + 1});
    }
  }
  if (!events.empty()) announce(events);
  for (const Etcd::Range& range : txn.reads)
    std::ranges::move(find(range), std::back_inserter(result.entries));
  for (const Etcd::Entry& entry : result.entries) work_.bytes += entry.value.size();
  result.revision = revision_;
  return result;
}

std::vector<std::shared_ptr<FakeEtcd::Watch>> FakeEtcd::open_watches() {
  std::erase_if(watches_, [](const auto& weak) { return weak.expired() || weak.lock()->is_broken; });
  return {watches_.begin(), watches_.end()};
}

void FakeEtcd::announce(const std::vector<Etcd::Entry>& events) {
  constexpr size_t kKept = 4096;
  ++revision_;
  recent_.push_back(events);
  if (recent_.size() > kKept) recent_.pop_front();
  for (const auto& weak : watches_) {
    if (const auto watch = weak.lock(); watch && !watch->is_broken) offer(watch, events);
  }
}

void FakeEtcd::offer(const std::shared_ptr<Watch>& watch, const std::vector<Etcd::Entry>& events) {
  std::vector<Etcd::Entry> wanted;
  for (const Etcd::Entry& event : events) {
    if (!event.key.starts_with(watch->prefix) || (hides && hides(event.key))) continue;
    wanted.push_back(event);
    ++work_.events;
    work_.bytes += event.value.size();
  }
  if (wanted.empty()) return;
  watch->unsent.push_back(std::move(wanted));
  if (watch->unsent.size() == 1) deliver_soon(watch);
}

void FakeEtcd::deliver_soon(const std::shared_ptr<Watch>& watch) {
  Link& link = watch->link;
  link.thread_.at(std::max(world_.now(), link.cut_until_) + world_.up_to(link.longest_delay),
                  [&link, weak = std::weak_ptr(watch)] {
                    const std::shared_ptr<Watch> still = weak.lock();
                    if (!still || still->is_broken) return;
                    std::vector<Etcd::Entry> events;
                    for (std::vector<Etcd::Entry>& some : std::exchange(still->unsent, {}))
                      std::ranges::move(some, std::back_inserter(events));
                    link.thread_.context();
                    still->watcher.on_events(std::move(events));
                  });
}

void FakeEtcd::end(const std::shared_ptr<Watch>& watch) {
  watch->is_broken = true;
  Thread& thread = watch->link.thread_;
  thread.at(world_.now() + world_.up_to(2ms), [&thread, weak = std::weak_ptr(watch)] {
    thread.context();
    if (const std::shared_ptr<Watch> still = weak.lock()) still->watcher.on_end();
  });
}

void FakeEtcd::expire_later(Etcd::LeaseId lease) {
  world_.at(leases_.at(lease).ends, [this, lease] {
    if (!leases_.contains(lease)) return;
    world_.now() < leases_.at(lease).ends ? expire_later(lease) : end_lease(lease);
  });
}

void FakeEtcd::end_lease(Etcd::LeaseId lease) {
  leases_.erase(lease);
  Etcd::Txn txn;
  for (const auto& [key, entry] : entries_) {
    if (entry.lease == lease) txn.deletes.push_back({key});
  }
  apply(std::move(txn));
}

void FakeEtcd::stop(Duration duration) {
  stopped_until_ = std::max(stopped_until_, world_.now() + duration);
  for (auto& [id, grant] : leases_) grant.ends = stopped_until_ + grant.ttl;
  for (const auto& watch : open_watches()) end(watch);
}

void FakeEtcd::freeze(Duration duration, Duration recovery, Duration slowness) {
  stop(duration);
  for (auto& [id, grant] : leases_) grant.ends = stopped_until_;
  slow_until_ = stopped_until_ + recovery;
  slowness_ = slowness;
}

void FakeEtcd::lose_everything(Duration duration) {
  stop(duration);
  entries_.clear();
  leases_.clear();
  recent_.clear();
  revision_ = 1;
}

void FakeEtcd::break_a_watch(bool tells) {
  const auto open = open_watches();
  if (open.empty()) return;
  const std::shared_ptr<Watch>& watch = open[world_.pick(open.size())];
  tells ? end(watch) : void(watch->is_broken = true);
}

void FakeEtcd::revoke_a_lease() {
  if (!leases_.empty() && world_.now() >= stopped_until_)
    end_lease(std::next(leases_.begin(), static_cast<ptrdiff_t>(world_.pick(leases_.size())))->first);
}

std::optional<std::string> FakeEtcd::get(const std::string& key) const {
  return entries_.contains(key) ? std::optional(entries_.at(key).value) : std::nullopt;
}

size_t FakeEtcd::count(const std::string& prefix) const { return find({prefix, true}).size(); }

void FakeEtcd::put(const std::string& key, const std::string& value) { apply({.puts = {{key, value}}}); }

}  // namespace mcring::testing
