#pragma once

#include <cstdint>

#include "runtime/scheduler.h"

namespace mcring {

// When a server leaves the rotation, and how long it stays out at least.
class EjectionPolicy {
 public:
  struct Policy {
    uint32_t eject_after = 3;
    Duration probe_interval = 1s;
  };

  void set_policy(Policy policy) { policy_ = policy; }
  const Policy& policy() const { return policy_; }

  // True if this failure is the one that should eject the server. One stall fails every thread's connection,
  // so an attempt counts only if it `began` after the last failure that counted.
  bool on_failure(Time began, Time now);
  void on_success() { failures_ = 0; }
  void eject(Time now);
  void restore(Time now);

  bool is_ejected() const { return ejected_; }
  Time ejected_at() const { return ejected_at_; }
  // One probe interval after the ejection, and twice as long each time the server has flapped.
  Time first_probe() const;

 private:
  Policy policy_;
  bool ejected_ = false;
  uint32_t failures_ = 0;
  uint32_t flaps_ = 0;
  Time failed_at_;
  Time ejected_at_;
  std::optional<Time> returned_at_;
};

}  // namespace mcring
