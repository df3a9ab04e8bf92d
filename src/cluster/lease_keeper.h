#pragma once

#include "cluster/seat.h"

namespace mcring::cluster {

// The attempts at one thing that have failed in a row.
class Failures {
 public:
  void count(bool has_succeeded, Time began) {
    count_ = has_succeeded ? 0 : std::min(count_ + 1, 2);
    latest_ = began;
  }
  // One attempt may fail because this process was paused, so it takes two.
  bool are_telling() const { return count_ == 2; }
  // When the latest attempt began, if they are.
  Time latest() const { return are_telling() ? latest_ : Time::min(); }

 private:
  int count_ = 0;
  Time latest_;
};

// Gets a lease from etcd, renews it, and gets another if it ends.
//
// An etcd node that has lost the lead may acknowledge a renewal that never counts, and anybody may revoke a
// lease. So a renewal is believed only once a linearizable read has found the member's key: the leader waits
// for a whole lease after it has seen that key go.
class LeaseKeeper {
 public:
  struct Owner {
    // Runs after each answer or failure.
    std::function<void()> on_change;
    // What the member's watch would have told it. It is checked with each renewal.
    std::function<std::vector<Etcd::Condition>()> expectations;
    std::function<void()> on_missed_events;
  };

  LeaseKeeper(Seat& seat, Owner owner)
      : seat_(seat), owner_(std::move(owner)), signal_(seat.context.scheduler) {}

  void start() { tasks_.spawn(run()); }
  void stop() { tasks_.clear(); }
  // Stops, and revokes the lease.
  Task<> give_up();
  void renew_now() { signal_.notify(); }
  // The member's key was written under this lease at `revision`, by a request from the time `sent`.
  void on_registered(Time sent, Etcd::Revision revision);
  void forget_registration() { registered_at_ = 0; }

  Etcd::LeaseId id() const { return lease_.id; }  // 0 while there is none
  Duration ttl() const { return lease_.ttl; }
  bool is_registered() const { return registered_at_ != 0; }
  // The others wait for this member at least until then.
  Time until() const { return until_; }
  const Failures& failures() const { return failures_; }

 private:
  Task<> run();
  Task<bool> renew();
  Task<bool> confirm();
  void extend_from(Time sent);

  Seat& seat_;
  const Owner owner_;
  Etcd::Lease lease_;
  Etcd::Revision registered_at_ = 0;
  Time until_ = Time::min();
  Failures failures_;
  std::vector<Etcd::Revision> unmet_;  // the expectations of the renewal before, if they did not hold
  Signal signal_;
  Tasks tasks_;
};

}  // namespace mcring::cluster
