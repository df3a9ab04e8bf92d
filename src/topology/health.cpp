#include "topology/health.h"

#include "telemetry/log.h"

namespace mcring {

Health::Health(PoolState& pool, const Synchronized<std::string>& title, std::function<void()> on_ejected)
    : pool_(pool), title_(title), on_ejected_(std::move(on_ejected)) {
  ++pool_.servers_in_rotation;
}

void Health::configure(uint32_t eject_after, Duration probe_interval) {
  const std::lock_guard lock(mutex_);
  eject_after_ = eject_after;
  probe_interval_ = probe_interval;
}

Time Health::first_probe() const {
  constexpr Duration kLongestBackOff = 1min;
  const Duration interval = probe_interval_;
  return ejected_at() + std::min(interval * (1 << flaps_), std::max(interval, kLongestBackOff));
}

void Health::clear_failures() {
  const std::lock_guard lock(mutex_);
  failures_ = 0;
  answering_ = true;
}

void Health::on_failure(Failure why, Time began, Time now) {
  log::debug("{}: {}", title_.get(), describe(why));
  std::unique_lock lock(mutex_);
  answering_ = false;
  if (failures_ > 0 && began < failed_at_) return;
  failed_at_ = now;
  if (++failures_ < eject_after_ || is_ejected()) return;
  lock.unlock();
  eject(now, describe(why));
}

void Health::eject(Time now, std::string_view why) {
  constexpr uint32_t kMaxFlaps = 5;
  constexpr int kIntervalsToProveStable = 30;
  static std::atomic<uint64_t> last_epoch = 0;
  const std::lock_guard lock(mutex_);
  if (is_ejected()) return;
  const bool flapped = returned_at_ && now - *returned_at_ < kIntervalsToProveStable * probe_interval();
  flaps_ = flapped ? std::min(flaps_ + 1, kMaxFlaps) : 0;
  ejected_at_ = now;
  epoch_ = ++last_epoch;
  --pool_.servers_in_rotation;
  ++ejections_;
  ++pool_.ejections;
  if (!why.empty())
    log::warning("{} {}: {}", title_.get(), is_clustered_ ? "is unreachable" : "ejected", why);
  on_ejected_();
}

void Health::restore(Time now) {
  const std::lock_guard lock(mutex_);
  failures_ = 0;
  answering_ = true;
  returned_at_ = now;
  ++pool_.servers_in_rotation;
  epoch_ = 0;
  log::notice("{} {} after {:.1f} s", title_.get(), is_clustered_ ? "answers" : "is back",
              in_seconds(now - ejected_at()));
}

}  // namespace mcring
