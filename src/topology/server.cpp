#include "topology/server.h"

#include <fmt/ranges.h>

#include <utility>

#include "protocol/words.h"
#include "telemetry/log.h"

namespace mcring {
namespace {

constexpr Duration kRefillTime = 10min;
constexpr size_t kKeysUnderOneLock = 256;

uint64_t next_number() {
  static std::atomic<uint64_t> last = 0;
  return ++last;
}

std::vector<std::string_view> settings_that_copy(const config::Pool& pool) {
  std::vector<std::string_view> keys;
  if (pool.handover_window > 0s) keys.emplace_back("handover.window");
  if (pool.rebalance) keys.emplace_back("handover.rebalance");
  if (pool.copies > 1) keys.emplace_back("replicas.copies");
  if (pool.cache_ttl > 0s) keys.emplace_back("hot_keys.cache_ttl");
  return keys;
}

}  // namespace

Server::Server(placement::Address address, std::shared_ptr<PoolState> pool, size_t threads,
               std::function<void(Server&)> wake_monitor)
    : address_(std::move(address)),
      pool_(std::move(pool)),
      wake_monitor_(std::move(wake_monitor)),
      counters_(threads),
      ledger_(pool_->ledger_bytes) {
  ++pool_->servers_in_rotation;
}

Server::~Server() {
  if (epoch_ == 0) --pool_->servers_in_rotation;
}

void Server::configure(const config::Pool& pool, const placement::Member* member) {
  const std::lock_guard lock(mutex_);
  if (member != nullptr) title_ = fmt::format("pool {}: server {}", pool.name, member->title());
  if (member != nullptr && !member->name.empty()) title_ += fmt::format(" ({})", address_.text());
  is_member_ = member != nullptr;
  timeout_ = pool.timeout;
  keyring_ = security::keyring_of(pool);
  uses_tls_ = keyring_->uses_tls_to(address_);
  on_overflow_ = pool.on_overflow;
  health_.set_policy({pool.eject_after, pool.probe_interval});
  ledger_.set_limit(pool.repair_max_size, std::max<size_t>(pool.servers.size(), 1));
  server_meta_ = pool.server_meta;
  copying_settings_ = settings_that_copy(pool);
  apply_features();
}

std::string Server::title() const {
  const std::lock_guard lock(mutex_);
  return title_;
}

std::shared_ptr<const security::Keyring> Server::keyring() const {
  const std::lock_guard lock(mutex_);
  return keyring_;
}

void Server::warn_once(const std::string& cause) {
  const std::lock_guard lock(mutex_);
  if (std::exchange(last_warning_, cause) != cause && !cause.empty()) log::warning("{}: {}", title_, cause);
}

Server::Status Server::status() const {
  const std::lock_guard lock(mutex_);
  // serve_stale is a choice about single keys, and must not undo a flush.
  const bool must_be_emptied = missed_flush_when_removed_ && on_overflow_ == config::OnOverflow::serve_stale;
  return {health_,
          timeout_,
          must_be_emptied ? config::OnOverflow::stay_out : on_overflow_,
          ledger_.size(),
          overflowed_,
          ledger_.has_orphans(),
          ledger_.last_orphan(),
          ejections_,
          flush_owed_,
          flushes_missed_};
}

Ledger::KeyState Server::key_state(std::string_view key) const {
  const std::lock_guard lock(mutex_);
  return overflowed_ ? Ledger::KeyState::pending_delete : ledger_.key_state(key);
}

void Server::may_lack_items(Time now) {
  refill_until_ = now + kRefillTime;
  pool_->refill_until = now + kRefillTime;
}

void Server::may_have_restarted(Time now) {
  fence_.recheck();
  may_lack_items(now);
  if (identity_.has_alias()) identity_.forget();
}

void Server::on_address_changed() {
  fence_.invalidate();
  identity_.forget();
}

protocol::Features Server::on_version(std::string_view line) {
  answering_ = true;
  warn_once({});
  const std::lock_guard lock(mutex_);
  if (std::exchange(version_line_, protocol::without_ending(line).substr(0, 40)) != version_line_)
    apply_features();
  return features_;
}

// Works out the features from the server's release and the pool's settings, and logs what they fall short of.
void Server::apply_features() {
  using protocol::Feature;
  const std::optional<protocol::Release> release =
      version_line_ ? protocol::release_in(*version_line_) : protocol::kOwnRelease;
  protocol::Features features = release ? protocol::Features(*release) : protocol::Features();
  for (const Feature feature : {Feature::meta, Feature::copying})
    features.set(feature, server_meta_.value_or(features.has(feature)));
  features_ = features;

  const auto need = [&](Feature feature) {
    if (server_meta_) return std::string("server_meta is false");
    return fmt::format("{} memcached {} or later{}", feature == Feature::meta ? "they need" : "that needs",
                       protocol::text_of(first_with(feature)),
                       release ? "" : "; if it is one, set server_meta: true");
  };
  std::vector<std::string> shortcomings;
  if (!features.has(Feature::meta) && !server_meta_) {
    shortcomings.push_back("meta commands are off for its keys, and binary ones but for get and delete; " +
                           need(Feature::meta));
  }
  if (!features.has(Feature::copying) && !copying_settings_.empty() && version_line_) {
    shortcomings.push_back(fmt::format("its items cannot be copied for {}; {}",
                                       fmt::join(copying_settings_, ", "), need(Feature::copying)));
  }
  if (std::exchange(shortcomings_, shortcomings) == shortcomings) return;
  for (const std::string& shortcoming : shortcomings)
    log::warning("{} says {:?}, so {}", title_, version_line_.value_or(""), shortcoming);
}

void Server::on_replies_dropped() {
  if (drops_replies_.exchange(true)) return;
  log::warning(
      "{} says {:?}, and has dropped other replies; it may need more memory (-m) for its values on disk",
      title(), protocol::without_ending(protocol::lines::kNoMemoryForReply));
}

void Server::clear_failures() {
  const std::lock_guard lock(mutex_);
  health_.on_success();
  has_failures_ = false;
  answering_ = true;
}

void Server::on_failure(Failure why, Time began, Time now) {
  identity_.forget();
  const std::lock_guard lock(mutex_);
  log::debug("{}: {}", title_, describe(why));
  answering_ = false;
  has_failures_ = true;
  if (health_.on_failure(began, now)) eject(now, describe(why));
}

void Server::eject(Time now, std::string_view why) {
  health_.eject(now);
  epoch_ = next_number();
  --pool_->servers_in_rotation;
  ++ejections_;
  ++pool_->ejections;
  log::warning("{} ejected: {}", title_, why);
  wake_monitor_(*this);
}

void Server::must_delete(std::string_view key, Time now, Ledger::OrphanId orphan) {
  const std::lock_guard lock(mutex_);
  if (overflowed_) return;
  if (!ledger_.add(key, orphan)) overflow(now);
  request_repair();
}

void Server::mark_in_doubt(std::string_view key, Time now, Ledger::OrphanId orphan) {
  const std::lock_guard lock(mutex_);
  if (overflowed_) return;
  if (!ledger_.mark_in_doubt(key, orphan)) overflow(now);
  request_repair();
}

void Server::try_delete(std::string_view key) {
  const std::lock_guard lock(mutex_);
  if (!overflowed_ && ledger_.add(key, Ledger::kNoOrphan)) request_repair();
}

void Server::request_repair() {
  if ((ledger_.size() > 0 || overflowed_) && !has_pending_.exchange(true)) wake_monitor_(*this);
}

// No two servers' mutexes are ever held together.
uint64_t Server::record_failover_copy(std::string_view key, const std::shared_ptr<Server>& stand_in,
                                      Time now) {
  const uint64_t epoch = epoch_;
  must_delete(key, now);
  std::unique_lock lock(mutex_);
  const std::shared_ptr<Server> earlier = ledger_.set_stand_in(key, stand_in).lock();
  lock.unlock();
  if (earlier && earlier != stand_in) earlier->try_delete(key);
  return epoch;
}

void Server::trust_stand_in(std::string_view key, const Server& stand_in, uint64_t epoch) {
  const std::lock_guard lock(mutex_);
  if (epoch != 0 && epoch == epoch_ && ledger_.stand_in_of(key).lock().get() == &stand_in)
    ledger_.trust_stand_in(key);
}

bool Server::trusts(std::string_view key, const Server& stand_in) const {
  const std::lock_guard lock(mutex_);
  return ledger_.trusts(key, stand_in);
}

bool Server::tracks_stand_ins() const {
  const std::lock_guard lock(mutex_);
  return !overflowed_ && !warned_of_stale_;
}

void Server::after_failover_write(std::string_view key, Server& stand_in) const {
  std::unique_lock lock(mutex_);
  const bool untracked = overflowed_ || warned_of_stale_;
  const bool is_recorded = epoch_ != 0 && (untracked || ledger_.stand_in_of(key).lock().get() == &stand_in);
  lock.unlock();
  if (!is_recorded) stand_in.try_delete(key);
}

bool Server::forget_failover_copy(std::string_view key, const Server& stand_in) {
  const std::lock_guard lock(mutex_);
  const bool has_key = ledger_.stand_in_of(key).lock().get() == &stand_in;
  if (has_key) ledger_.set_stand_in(key, {});
  return has_key;
}

void Server::for_each_failover_copy(const std::function<void(const std::string&, Server&)>& visit) const {
  std::string after;
  do {
    std::unique_lock lock(mutex_);
    const Ledger::FailoverCopies some = ledger_.failover_copies(after, kKeysUnderOneLock);
    lock.unlock();
    for (const auto& [key, weak] : some) {
      if (const std::shared_ptr<Server> stand_in = weak.lock()) visit(key, *stand_in);
    }
  } while (!after.empty());
}

void Server::stay_out(Time now, std::string_view why) {
  if (!std::exchange(overflowed_, true)) dropped_keys_ = ledger_.clear();
  if (!health_.is_ejected()) eject(now, why);
}

void Server::free_dropped_keys() {
  std::unique_lock lock(mutex_);
  const std::shared_ptr<void> keys = std::move(dropped_keys_);
  lock.unlock();
}

void Server::on_flush() {
  const std::lock_guard lock(mutex_);
  ledger_.on_flush();
}

// A removed server may have been put to other use, so the proxy does not flush it.
void Server::on_missed_flush(Time due, Time now) {
  constexpr std::string_view kWhy = "it missed a flush_all";
  const std::lock_guard lock(mutex_);
  if (!is_member_) {
    missed_flush_when_removed_ = true;
    return stay_out(now, kWhy);
  }
  flush_owed_ = std::min(due, flush_owed_.value_or(due));
  ++flushes_missed_;
  if (!health_.is_ejected()) eject(now, kWhy);
}

void Server::acknowledge_flush(const Status& before) {
  const std::lock_guard lock(mutex_);
  if (before.flushes_missed == flushes_missed_) flush_owed_.reset();
}

void Server::overflow(Time now) {
  if (on_overflow_ == config::OnOverflow::serve_stale) {
    if (!std::exchange(warned_of_stale_, true)) {
      log::warning("{} has missed more writes than repair.max_size can record, and may serve old values",
                   title_);
    }
    return;
  }
  stay_out(now, "repair ledger overflowed");
  if (!is_member_) {
    return log::notice(
        "{} has been removed, and has missed too many writes to be used again until it has been emptied",
        title_);
  }
  log::error("{} has missed more writes than repair.max_size can record: its ledger overflowed, and it {}",
             title_,
             on_overflow_ == config::OnOverflow::flush ? "will be flushed before it returns"
                                                       : "stays out until it is restarted empty or flushed");
}

void Server::on_undelivered(const protocol::Request& request, Time now) {
  if (request.effect == protocol::Effect::overwrite) record_failover_copy(request.key, nullptr, now);
}

Ledger::OrphanId Server::add_orphan() {
  const std::lock_guard lock(mutex_);
  return ledger_.add_orphan();
}

void Server::remove_orphan(Ledger::OrphanId orphan) {
  const std::lock_guard lock(mutex_);
  ledger_.remove_orphan(orphan);
}

std::vector<Ledger::PendingDelete> Server::pending(std::string_view after, size_t count) const {
  const std::lock_guard lock(mutex_);
  return ledger_.pending(after, count);
}

void Server::acknowledge(const Ledger::PendingDelete& deletion) {
  std::unique_lock lock(mutex_);
  const std::shared_ptr<Server> stand_in = ledger_.acknowledge(deletion).lock();
  has_pending_ = ledger_.size() > 0 || overflowed_;
  lock.unlock();
  if (stand_in) stand_in->try_delete(deletion.key);
}

bool Server::restore(Time now, const Status* emptied) {
  std::unique_lock lock(mutex_);
  const bool is_emptied =
      emptied != nullptr && !emptied->has_orphans && emptied->last_orphan == ledger_.last_orphan();
  if (flush_owed_ || (overflowed_ && !is_emptied)) return false;
  overflowed_ = warned_of_stale_ = missed_flush_when_removed_ = false;
  has_pending_ = ledger_.size() > 0;
  ledger_.end_outage();
  // It missed whatever was written to other stand-ins meanwhile.
  fence_.invalidate();
  health_.restore(now);
  ++pool_->servers_in_rotation;
  epoch_ = 0;
  log::notice("{} is back after {:.1f} s", title_, in_seconds(now - health_.ejected_at()));
  may_lack_items(now);
  lock.unlock();
  for_each_failover_copy([this](const std::string& key, Server& stand_in) {
    if (forget_failover_copy(key, stand_in)) stand_in.try_delete(key);
  });
  return true;
}

}  // namespace mcring
