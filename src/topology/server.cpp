#include "topology/server.h"

#include "telemetry/log.h"

namespace mcring {

Server::Server(placement::Address at, std::shared_ptr<PoolState> pool, size_t threads,
               const std::function<void(Server&)>& wake_monitor)
    : pool_(std::move(pool)),
      address(std::move(at)),
      health(*pool_, title_, [this, wake_monitor] { wake_monitor(*this); }),
      leftovers(pool_->strays_at, [this, wake_monitor] { wake_monitor(*this); }),
      repair(*pool_, health, leftovers, title_, [this, wake_monitor] { wake_monitor(*this); }),
      counters(threads) {
  location_.set(address);
}

void Server::configure(const config::Pool& user, const placement::Member* member) {
  if (const auto found = user.listers.find(address.text()); found != user.listers.end()) {
    lister_ = found->second;
  } else if (member != nullptr) {
    lister_ = nullptr;
  }
  const config::Pool& pool = lister_ ? *lister_ : user;
  is_unlisted = pool.discover.is_used() && (member == nullptr || !pool.sighting_of(*member).is_listed);
  if (member != nullptr) {
    // A cluster's ring keeps a server for some steps after discovery has dropped it, and its name has gone.
    const bool is_forgotten = pool.discover.is_used() && !pool.sightings.contains(member->address.text());
    const placement::Address at = is_forgotten ? location_.get() : pool.sighting_of(*member).at;
    if (location_.set(at) != at && ++moves_ > 1) on_address_changed();
    const std::string where = member->title() == at.text() ? "" : fmt::format(" ({})", at.text());
    title_.set(fmt::format("pool {}: server {}{}", pool.name, member->title(), where));
  }
  timeout = pool.timeout;
  idle_probe = pool.idle_probe;
  keyring.set(security::keyring_of(pool));
  uses_tls = keyring.get()->uses_tls_to(address);
  health.configure(pool.eject_after, pool.probe_interval);
  repair.configure(user, member != nullptr);
  capabilities.configure(user, pool.server_meta);
}

void Server::follow(std::optional<AgreedServer> agreed, Time now) {
  health.set_clustered(agreed.has_value());
  const AgreedServer was = agreed_.set(agreed.value_or(AgreedServer()));
  const Phase phase = phase_ = agreed.value_or(AgreedServer()).phase;
  // Its address may have been given away, so the member that has lost it never tries it again.
  if (is_unlisted && agreed_.get().is_suspect) health.eject(now, "it has left DNS, and a member has lost it");
  if (phase == was.phase) return;
  if (phase == Phase::out && was.phase != Phase::returning) {
    log::warning("{} ejected: {}", title(),
                 agreed_.get().is_held ? "an operator has asked for it" : "most members cannot reach it");
    health.eject(now, {});  // This member votes for a return only once it has seen the server answer.
  } else if (phase == Phase::returning) {
    health.forget_flaps();
  } else if (was.phase == Phase::out || was.phase == Phase::returning) {
    if (phase == Phase::out) return;
    log::notice("{} is back", title());
    leftovers.question();
    may_lack_items(now);
  }
}

std::string_view Server::state() const {
  if (repair.status().overflowed || agreed().lost_ledger) return "overflowed";
  if (phase() == Phase::returning) return "returning";
  if (!is_ejected()) return "up";
  return health.is_clustered() && phase() == Phase::in ? "unreachable" : "ejected";
}

void Server::may_lack_items(Time now) {
  constexpr Duration kRefillTime = 10min;
  pool_->refill_until = refill_until_ = now + kRefillTime;
}

protocol::Features Server::on_version(std::string_view line) {
  health.on_greeting();
  warn_once({});
  return capabilities.on_version(line);
}

void Server::may_have_restarted(Time now) {
  fence.recheck();
  leftovers.question();
  may_lack_items(now);
  if (identity.has_alias()) identity.forget();
  if (is_unlisted) health.eject(now, "it has left DNS, and a connection to it has ended");
}

void Server::on_address_changed() {
  fence.invalidate();
  leftovers.question();
  identity.forget();
}

void Server::on_failure(Failure why, Time began, Time now) {
  identity.forget();
  health.on_failure(why, began, now);
}

bool Server::try_restore(Time now, const RepairState::Status* emptied) {
  // While this server was out, other stand-ins took the writes of keys that it had stood in for.
  fence.invalidate();
  leftovers.question();
  may_lack_items(now);
  return repair.try_restore(now, emptied);
}

void Server::warn_once(const std::string& cause) {
  if (last_warning_.set(cause) != cause && !cause.empty()) log::warning("{}: {}", title(), cause);
}

}  // namespace mcring
