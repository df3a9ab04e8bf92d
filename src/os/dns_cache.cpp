#include "os/dns_cache.h"

#include <fmt/ranges.h>

#include <algorithm>
#include <thread>
#include <utility>

#include "telemetry/log.h"

namespace mcring {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMaxThreads = 32;
constexpr Duration kDoubtedInterval = 500ms;

}  // namespace

DnsEntry::DnsEntry(placement::Address address)
    : address_(std::move(address)),
      endpoints_(resolve_literal(address_).endpoints),
      literal_(!endpoints_.empty()),
      answered_(literal_) {}

std::optional<std::vector<Endpoint>> DnsEntry::endpoints() const {
  const std::lock_guard lock(mutex_);
  if (!answered_) return std::nullopt;
  return endpoints_;
}

Resolved DnsEntry::resolved() const {
  const std::lock_guard lock(mutex_);
  return {endpoints_, error_};
}

uint64_t DnsEntry::on_connected(const Endpoint& endpoint) {
  const std::lock_guard lock(mutex_);
  const auto found = std::ranges::find(endpoints_, endpoint);
  // The address was withdrawn during the connect, so the connection is outdated from the start.
  if (found == endpoints_.end()) return generation_ - 1;
  std::rotate(endpoints_.begin(), found, found + 1);
  if (in_use_ != endpoint) ++generation_;
  in_use_ = endpoint;
  return generation_;
}

void DnsEntry::on_unreachable(const std::optional<Endpoint>& endpoint) {
  const std::lock_guard lock(mutex_);
  doubted_ = true;
  if (!endpoints_.empty() && endpoints_.front() == endpoint)
    std::rotate(endpoints_.begin(), endpoints_.begin() + 1, endpoints_.end());
}

void DnsEntry::look_up() {
  const Resolved found = resolve(address_);
  const std::lock_guard lock(mutex_);
  busy_ = false;
  answered_ = true;
  error_ = found.error;
  const bool was_failing = std::exchange(failing_, found.endpoints.empty());
  if (failing_) {
    if (!was_failing) news_ = fmt::format("{} does not resolve: {}", address_.host, found.error);
    return;
  }

  // Addresses that stay keep their order, which says what has been working.
  const bool had_some = !endpoints_.empty();
  size_t changes = std::erase_if(
      endpoints_, [&](const Endpoint& old) { return std::ranges::count(found.endpoints, old) == 0; });
  std::vector<std::string> texts;
  for (const Endpoint& endpoint : found.endpoints) {
    texts.push_back(endpoint.text());
    if (std::ranges::count(endpoints_, endpoint) > 0) continue;
    endpoints_.push_back(endpoint);
    ++changes;
  }
  if (was_failing || (had_some && changes > 0))
    news_ = fmt::format("{} now resolves to {}", address_.host, fmt::join(texts, ", "));
  if (in_use_ && std::ranges::count(endpoints_, *in_use_) == 0) {
    in_use_.reset();
    ++generation_;
  }
}

std::shared_ptr<DnsEntry> DnsCache::find(const placement::Address& address) {
  const std::lock_guard lock(mutex_);
  std::weak_ptr<DnsEntry>& entry = names_[address.text()];
  std::shared_ptr<DnsEntry> name = entry.lock();
  if (!name) entry = name = std::make_shared<DnsEntry>(address);
  return name;
}

void DnsCache::refresh(Time now, Duration interval) {
  std::vector<std::shared_ptr<DnsEntry>> names;
  {
    const std::lock_guard lock(mutex_);
    std::erase_if(names_, [](const auto& entry) { return entry.second.expired(); });
    for (const auto& [text, entry] : names_) {
      if (std::shared_ptr<DnsEntry> name = entry.lock(); name && !name->literal_)
        names.push_back(std::move(name));
    }
  }
  for (const std::shared_ptr<DnsEntry>& name : names) {
    std::unique_lock lock(name->mutex_);
    if (!name->news_.empty())
      log::write(name->failing_ ? log::Level::warning : log::Level::notice, std::exchange(name->news_, {}));
    const Duration wait = name->doubted_ ? std::min(interval, kDoubtedInterval) : interval;
    if (name->busy_ || (name->answered_ && now - name->asked_at_ < wait)) continue;
    name->busy_ = true;
    name->doubted_ = false;
    name->asked_at_ = now;
    lock.unlock();
    enqueue(name);
  }
}

void DnsCache::enqueue(std::shared_ptr<DnsEntry> name) {
  const std::lock_guard lock(queue_->mutex);
  queue_->names.push_back(std::move(name));
  if (queue_->threads == kMaxThreads) return;
  ++queue_->threads;
  std::thread([queue = queue_] {
    std::unique_lock held(queue->mutex);
    while (!queue->names.empty()) {
      const std::shared_ptr<DnsEntry> next = std::move(queue->names.front());
      queue->names.pop_front();
      held.unlock();
      next->look_up();
      held.lock();
    }
    --queue->threads;
  }).detach();
}

}  // namespace mcring
