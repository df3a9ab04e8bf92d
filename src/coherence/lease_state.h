#pragma once

#include <atomic>
#include <mutex>
#include <set>
#include <string>
#include <string_view>

#include "runtime/scheduler.h"

namespace mcring {

// Whether this member may serve one pool of a cluster. The others wait for it only while its lease lasts, so
// after that its view may be out of date. Thread-safe.
class LeaseState {
 public:
  enum class Access : uint8_t {
    granted,
    alone,  // etcd does not answer, and `on_lost_contact` says to go on with the last view.
    denied,
  };
  struct Notes {
    std::set<std::string, std::less<>> keys;
    bool is_complete = true;
  };

  bool holds(Time now) const { return now < until_.load(); }
  Access access(Time now) const {
    const bool is_alone = now < alone_until_.load();  // This comes first, since it ends after an extension.
    if (holds(now)) return Access::granted;
    return is_alone ? Access::alone : Access::denied;
  }
  // When a request was first denied since the lease last held. After a pause, that is long after the lapse.
  Time first_denial(Time now);

  void extend(Time until);
  // It matters only once the lease has lapsed.
  void serve_alone_until(Time until);
  void end();

  // Remembers a key that was changed without a lease, in up to `most_bytes` for all keys.
  void note(std::string_view key, size_t most_bytes);
  Notes take_notes();

 private:
  std::atomic<Time> until_ = Time::min();
  std::atomic<Time> first_denial_ = Time::max();
  std::atomic<Time> alone_until_ = Time::min();
  std::mutex mutex_;  // guards the rest
  Notes notes_;
  size_t bytes_ = 0;
};

}  // namespace mcring
