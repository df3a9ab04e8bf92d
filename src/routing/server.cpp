#include "routing/server.h"

#include <fmt/ranges.h>

#include <utility>

#include "protocol/words.h"
#include "telemetry/log.h"

namespace mcring::routing {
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
               std::function<void(Server&)> call_medic)
    : address_(std::move(address)),
      pool_(std::move(pool)),
      call_medic_(std::move(call_medic)),
      counters_(threads),
      ledger_(pool_->ledger_bytes) {
  ++pool_->servers_in_rotation;
}

Server::~Server() {
  if (outage_ == 0) --pool_->servers_in_rotation;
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

void Server::complain(const std::string& cause) {
  const std::lock_guard lock(mutex_);
  if (std::exchange(complaint_, cause) != cause && !cause.empty()) log::warning("{}: {}", title_, cause);
}

Server::Chart Server::chart() const {
  const std::lock_guard lock(mutex_);
  // serve_stale is a choice about single keys, and must not undo a flush.
  const bool must_be_emptied = missed_flush_when_removed_ && on_overflow_ == config::OnOverflow::serve_stale;
  return {health_,
          timeout_,
          must_be_emptied ? config::OnOverflow::stay_out : on_overflow_,
          ledger_.size(),
          overflowed_,
          ledger_.is_draining(),
          ledger_.last_drain(),
          ejections_,
          flush_owed_,
          flushes_missed_};
}

Ledger::Standing Server::standing(std::string_view key) const {
  const std::lock_guard lock(mutex_);
  return overflowed_ ? Ledger::Standing::repairable : ledger_.standing(key);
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
  complain({});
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
  outage_ = next_number();
  --pool_->servers_in_rotation;
  ++ejections_;
  ++pool_->ejections;
  log::warning("{} ejected: {}", title_, why);
  call_medic_(*this);
}

void Server::distrust(std::string_view key, Time now, Ledger::Drain drain) {
  const std::lock_guard lock(mutex_);
  if (overflowed_) return;
  if (!ledger_.add(key, drain)) overflow(now);
  call_for_repair();
}

void Server::hold_back(std::string_view key, Time now, Ledger::Drain drain) {
  const std::lock_guard lock(mutex_);
  if (overflowed_) return;
  if (!ledger_.hold_back(key, drain)) overflow(now);
  call_for_repair();
}

void Server::discard(std::string_view key) {
  const std::lock_guard lock(mutex_);
  if (!overflowed_ && ledger_.add(key, Ledger::kNoDrain)) call_for_repair();
}

void Server::call_for_repair() {
  if ((ledger_.size() > 0 || overflowed_) && !has_debts_.exchange(true)) call_medic_(*this);
}

// No two servers' mutexes are ever held together.
uint64_t Server::lodge(std::string_view key, const std::shared_ptr<Server>& host, Time now) {
  const uint64_t outage = outage_;
  distrust(key, now);
  std::unique_lock lock(mutex_);
  const std::shared_ptr<Server> earlier = ledger_.set_host(key, host).lock();
  lock.unlock();
  if (earlier && earlier != host) earlier->discard(key);
  return outage;
}

void Server::trust_host(std::string_view key, const Server& host, uint64_t outage) {
  const std::lock_guard lock(mutex_);
  if (outage != 0 && outage == outage_ && ledger_.host_of(key).lock().get() == &host) ledger_.trust_host(key);
}

bool Server::trusts(std::string_view key, const Server& host) const {
  const std::lock_guard lock(mutex_);
  return ledger_.trusts(key, host);
}

bool Server::tracks_hosts() const {
  const std::lock_guard lock(mutex_);
  return !overflowed_ && !warned_of_stale_;
}

void Server::confirm_lodging(std::string_view key, Server& host) const {
  std::unique_lock lock(mutex_);
  const bool untracked = overflowed_ || warned_of_stale_;
  const bool lodged = outage_ != 0 && (untracked || ledger_.host_of(key).lock().get() == &host);
  lock.unlock();
  if (!lodged) host.discard(key);
}

bool Server::end_lodging(std::string_view key, const Server& host) {
  const std::lock_guard lock(mutex_);
  const bool has_key = ledger_.host_of(key).lock().get() == &host;
  if (has_key) ledger_.set_host(key, {});
  return has_key;
}

void Server::for_each_lodging(const std::function<void(const std::string&, Server&)>& visit) const {
  std::string after;
  do {
    std::unique_lock lock(mutex_);
    const Ledger::Lodgings some = ledger_.lodgings(after, kKeysUnderOneLock);
    lock.unlock();
    for (const auto& [key, weak] : some) {
      if (const std::shared_ptr<Server> host = weak.lock()) visit(key, *host);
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

void Server::settle_flush(const Chart& before) {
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
  if (request.effect == protocol::Effect::overwrite) lodge(request.key, nullptr, now);
}

Ledger::Drain Server::begin_drain() {
  const std::lock_guard lock(mutex_);
  return ledger_.begin_drain();
}

void Server::end_drain(Ledger::Drain drain) {
  const std::lock_guard lock(mutex_);
  ledger_.end_drain(drain);
}

std::vector<Ledger::Debt> Server::due(std::string_view after, size_t count) const {
  const std::lock_guard lock(mutex_);
  return ledger_.due(after, count);
}

void Server::settle(const Ledger::Debt& debt) {
  std::unique_lock lock(mutex_);
  const std::shared_ptr<Server> host = ledger_.settle(debt).lock();
  has_debts_ = ledger_.size() > 0 || overflowed_;
  lock.unlock();
  if (host) host->discard(debt.key);
}

bool Server::put_back(Time now, const Chart* emptied) {
  std::unique_lock lock(mutex_);
  const bool is_emptied =
      emptied != nullptr && !emptied->draining && emptied->last_drain == ledger_.last_drain();
  if (flush_owed_ || (overflowed_ && !is_emptied)) return false;
  overflowed_ = warned_of_stale_ = missed_flush_when_removed_ = false;
  has_debts_ = ledger_.size() > 0;
  ledger_.end_outage();
  // It missed whatever was written to other stand-ins meanwhile.
  fence_.invalidate();
  health_.put_back(now);
  ++pool_->servers_in_rotation;
  outage_ = 0;
  log::notice("{} is back after {:.1f} s", title_, in_seconds(now - health_.ejected_at()));
  may_lack_items(now);
  lock.unlock();
  for_each_lodging([this](const std::string& key, Server& host) {
    if (end_lodging(key, host)) host.discard(key);
  });
  return true;
}

}  // namespace mcring::routing
