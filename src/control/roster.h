#pragma once

#include <functional>
#include <map>

#include "config/config.h"
#include "runtime/scheduler.h"

namespace mcring {

// The servers of a pool that takes them from DNS. Kubernetes leaves out a pod while it recreates it, so a
// server that leaves DNS keeps its place in the ring until it is clear that it is not coming back.
class Roster {
 public:
  struct Listed {
    placement::Member member;
    std::optional<placement::Address> at;  // absent for an SRV target whose own look-up failed
  };
  // When the server last answered a probe.
  using AnsweredAt = std::function<Time(const placement::Address&)>;

  Roster() = default;
  // Carries on with the servers that a pool has.
  explicit Roster(const config::Pool& pool);

  // A server that `listed` lacks is removed if it goes on answering, since it can then hand its keys over,
  // and otherwise when the grace has run out.
  void take(const std::vector<Listed>& listed, const config::Discovery& source, const AnsweredAt& answered_at,
            Time now);
  // Sets the pool's `servers` and `sightings`.
  void fill_in(config::Pool& pool) const;
  size_t size() const { return entries_.size(); }

 private:
  struct Entry {
    placement::Member member;
    config::Sighting sighting;
    std::optional<Time> left_at;
  };

  std::vector<Entry> entries_;
};

}  // namespace mcring
