#include "routing/server.h"

#include <utility>

#include "protocol/words.h"
#include "telemetry/log.h"

namespace mcring::routing {
namespace {

constexpr Duration kRefillTime = 10min;

uint64_t next_number() {
  static std::atomic<uint64_t> last = 0;
  return ++last;
}

}  // namespace

Server::Server(placement::Address address, std::shared_ptr<PoolState> pool, size_t threads,
               std::function<void(Server&)> call_medic)
    : address_(std::move(address)),
      pool_(std::move(pool)),
      call_medic_(std::move(call_medic)),
      counters_(threads),
      machine_(next_number()),
      ledger_(pool_->ledger_bytes) {}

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
  return {health_,
          timeout_,
          on_overflow_,
          ledger_.size(),
          overflowed_,
          ledger_.is_draining(),
          ledger_.last_drain(),
          ejections_};
}

Ledger::Standing Server::standing(std::string_view key) const {
  const std::lock_guard lock(mutex_);
  return overflowed_ ? Ledger::Standing::repairable : ledger_.standing(key);
}

void Server::may_lack_items(Time now) {
  refill_until_ = now + kRefillTime;
  pool_->refill_until = now + kRefillTime;
}

bool Server::on_version(std::string_view line) {
  answering_ = true;
  complain({});
  const bool meta = protocol::speaks_meta(line);
  if (speaks_meta_.exchange(meta) && !meta) {
    log::warning("{} says {:?}, so meta commands are off for its keys; they need memcached 1.6.10 or later",
                 title(), protocol::without_ending(line).substr(0, 40));
  }
  return meta;
}

void Server::clear_failures() {
  const std::lock_guard lock(mutex_);
  health_.on_success();
  has_failures_ = false;
  answering_ = true;
}

void Server::on_failure(Failure why, Time now) {
  const std::lock_guard lock(mutex_);
  log::debug("{}: {}", title_, describe(why));
  answering_ = false;
  has_failures_ = true;
  if (health_.on_failure()) eject(now, describe(why));
}

void Server::eject(Time now, std::string_view why) {
  health_.eject(now);
  outage_ = next_number();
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

void Server::discard(std::string_view key) {
  const std::lock_guard lock(mutex_);
  if (!overflowed_ && ledger_.add(key, Ledger::kNoDrain)) call_for_repair();
}

void Server::call_for_repair() {
  if ((ledger_.size() > 0 || overflowed_) && !has_debts_.exchange(true)) call_medic_(*this);
}

// No two servers' mutexes are ever held together.
void Server::lodge(std::string_view key, const std::shared_ptr<Server>& host, Time now) {
  distrust(key, now);
  std::unique_lock lock(mutex_);
  const std::shared_ptr<Server> earlier = ledger_.set_host(key, host).lock();
  lock.unlock();
  if (earlier && earlier != host) earlier->discard(key);
}

void Server::confirm_lodging(std::string_view key, Server& host) const {
  std::unique_lock lock(mutex_);
  const bool untracked = overflowed_ || warned_of_stale_;
  const bool lodged = outage_ != 0 && (untracked || ledger_.host_of(key).lock().get() == &host);
  lock.unlock();
  if (!lodged) host.discard(key);
}

void Server::end_lodging(std::string_view key, const Server& host) {
  const std::lock_guard lock(mutex_);
  if (ledger_.host_of(key).lock().get() == &host) ledger_.set_host(key, {});
}

Ledger::Lodgings Server::lodgings() const {
  const std::lock_guard lock(mutex_);
  return ledger_.lodgings();
}

void Server::stay_out(Time now, std::string_view why) {
  overflowed_ = true;
  ledger_.clear();
  if (!health_.is_ejected()) eject(now, why);
}

void Server::on_missed_flush(Time now) {
  const std::lock_guard lock(mutex_);
  stay_out(now, "it missed a flush_all");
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
  if (overflowed_ &&
      (emptied == nullptr || emptied->draining || emptied->last_drain != ledger_.last_drain())) {
    return false;
  }
  overflowed_ = warned_of_stale_ = false;
  has_debts_ = ledger_.size() > 0;
  // It missed whatever was written to other stand-ins meanwhile.
  fence_.invalidate();
  health_.put_back(now);
  outage_ = 0;
  log::notice("{} is back after {:.1f} s", title_,
              std::chrono::duration<double>(now - health_.ejected_at()).count());
  may_lack_items(now);
  const auto lodged = ledger_.take_lodgings();
  lock.unlock();
  for (const auto& [key, weak] : lodged) {
    if (const std::shared_ptr<Server> host = weak.lock()) host->discard(key);
  }
  return true;
}

}  // namespace mcring::routing
