#include "cluster/lease_keeper.h"

namespace mcring::cluster {

Task<> LeaseKeeper::run() {
  for (;;) {
    const Time sent = seat_.now();
    const bool is_answered = co_await renew();
    failures_.count(is_answered, sent);
    owner_.on_change();
    const Time retry = seat_.now() + (failures_.are_telling() ? 2 * seat_.tick() : seat_.tick() / 10);
    co_await signal_.until(is_answered ? sent + lease_.ttl / 4 : retry);
  }
}

Task<bool> LeaseKeeper::renew() {
  Task<std::optional<Etcd::Lease>> asking = lease_.id == 0
                                                ? seat_.etcd.grant(seat_.settings.lease, seat_.patience())
                                                : seat_.etcd.keep_alive(lease_.id, seat_.patience());
  const std::optional<Etcd::Lease> answer = co_await asking;
  if (!answer) co_return false;
  lease_ = answer->ttl > 0s ? *answer : Etcd::Lease();
  if (lease_.id == 0) forget_registration();
  if (!is_registered()) co_return true;
  co_return co_await confirm();
}

Task<bool> LeaseKeeper::confirm() {
  const Time sent = seat_.now();
  const Etcd::Revision registered_at = registered_at_;
  Etcd::Txn txn;
  txn.conditions = owner_.expectations();
  txn.reads.push_back({seat_.keys.leases() + seat_.id});
  std::vector<Etcd::Revision> expected;
  for (const Etcd::Condition& condition : txn.conditions) expected.push_back(condition.equals);
  const std::optional<Etcd::Result> result = co_await seat_.commit(std::move(txn));
  if (!result || registered_at != registered_at_) co_return result.has_value();
  if (result->entries.empty() || result->entries[0].lease != lease_.id) {
    forget_registration();
  } else {
    extend_from(sent);
  }
  // An event may be on its way, but not from one renewal to the next.
  if (result->succeeded) expected.clear();
  if (!expected.empty() && expected == unmet_) owner_.on_missed_events();
  unmet_ = std::move(expected);
  co_return true;
}

void LeaseKeeper::on_registered(Time sent, Etcd::Revision revision) {
  registered_at_ = revision;
  extend_from(sent);
}

// The last tenth allows for clocks that run at different speeds.
void LeaseKeeper::extend_from(Time sent) { until_ = std::max(until_, sent + lease_.ttl * 9 / 10); }

Task<> LeaseKeeper::give_up() {
  stop();
  forget_registration();
  until_ = Time::min();
  if (const Etcd::LeaseId id = std::exchange(lease_, {}).id; id != 0)
    co_await seat_.etcd.revoke(id, seat_.patience());
}

}  // namespace mcring::cluster
