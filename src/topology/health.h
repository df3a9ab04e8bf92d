#pragma once

#include "topology/pool_state.h"

namespace mcring {

// Whether a server is in the rotation: when its failures eject it, and how long it then stays out.
// Thread-safe.
class Health {
 public:
  // `on_ejected` runs on the thread that ejects the server. `title` names the server in the log.
  Health(PoolState& pool, const Synchronized<std::string>& title, std::function<void()> on_ejected);
  ~Health() { pool_.servers_in_rotation -= is_ejected() ? 0 : 1; }

  void configure(uint32_t eject_after, Duration probe_interval);

  // In a cluster an ejection is only this member's vote, and its own requests to the server fail at once.
  void set_clustered(bool is_clustered) { is_clustered_ = is_clustered; }
  bool is_clustered() const { return is_clustered_; }

  // 0 while the server is in the rotation. Otherwise it numbers the ejection, in one rising series for all
  // servers.
  uint64_t ejection_epoch() const { return epoch_; }
  bool is_ejected() const { return epoch_ != 0; }
  // False from a failure until the server next answers anything, whether or not it is ejected.
  bool is_answering() const { return answering_; }
  uint64_t ejections() const { return ejections_; }
  Time ejected_at() const { return ejected_at_; }
  Duration probe_interval() const { return probe_interval_; }
  // One probe interval after the ejection, and twice as long for each time that the server has flapped.
  Time first_probe() const;

  // An answer to `version` shows that the server is alive. Only an answer to real work clears its failures.
  void on_greeting() { answering_ = true; }
  void on_reply() {
    if (failures_ != 0) clear_failures();
  }
  // One stall fails every thread's connection, so an attempt counts only if it `began` after the last failure
  // that counted.
  void on_failure(Failure why, Time began, Time now);
  // Does nothing if the server is out already. An empty reason is not logged.
  void eject(Time now, std::string_view why);
  // The next probe comes after one interval, however often the server has flapped.
  void forget_flaps() { flaps_ = 0; }
  // Only RepairState calls this, since only it knows that the server may return.
  void restore(Time now);

 private:
  void clear_failures();

  PoolState& pool_;
  const Synchronized<std::string>& title_;
  const std::function<void()> on_ejected_;

  std::mutex mutex_;  // Writers take it. Requests only load the atomics.
  std::atomic<uint64_t> epoch_ = 0;
  std::atomic<bool> answering_ = true;
  std::atomic<bool> is_clustered_ = false;
  std::atomic<uint32_t> failures_ = 0;  // in a row
  std::atomic<uint32_t> flaps_ = 0;
  std::atomic<uint64_t> ejections_ = 0;
  std::atomic<Time> ejected_at_ = Time();
  std::atomic<Duration> probe_interval_ = Duration();
  uint32_t eject_after_ = 0;
  Time failed_at_;
  std::optional<Time> returned_at_;
};

}  // namespace mcring
