#pragma once

#include "cluster/seat.h"
#include "cluster/steps.h"
#include "control/emptying.h"

namespace mcring::cluster {

// The leader's work for one pool: it chooses the next step, and does what that needs done on the servers.
class Steward {
 public:
  enum class Outcome : uint8_t {
    unchanged,
    changed,
    busy,    // It has made progress, and wants another turn at once.
    unable,  // Another member would do better.
  };

  Steward(Seat& seat, std::string pool) : seat_(seat), name_(std::move(pool)) {}

  // Call when every member has applied the view, of which this alters a copy. The poll is not used once the
  // task has waited. `settled` gets the servers whose deletes in etcd the step makes needless.
  Task<Outcome> take_turn(View& view, const Poll& poll, std::vector<std::string>& settled);

 private:
  struct Overflow {
    Time seen;
    Emptying emptying;
  };

  Timing timing_of(const AgreedPool& pool, const Poll& poll, const config::Pool& settings);
  std::shared_ptr<Server> server_at(const PoolSnapshot& snapshot, const placement::Member& member) const;
  Task<Outcome> prepare(const PoolSnapshot& snapshot, const AgreedPool& pool, Step& step);
  Task<Outcome> deliver_deletes(std::shared_ptr<Server> server, bool& is_damaged);
  Task<bool> empty(const PoolSnapshot& snapshot, std::shared_ptr<Server> server, AgreedServer state);

  Seat& seat_;
  const std::string name_;
  const Time began_ = seat_.now();
  std::map<std::string, Time> reached_since_;  // by most members
  std::map<std::string, Overflow> overflows_;
  std::map<std::pair<std::string, int64_t>, Time> closed_at_;  // by each window's ring and end
  Time next_emptying_;
  Time next_noting_;
  std::string refused_ring_;
};

}  // namespace mcring::cluster
