#pragma once

#include <map>

#include "os/dns_query.h"
#include "topology/planner.h"

namespace mcring {

// Follows DNS for the pools that take their servers from it. An empty or failed answer changes nothing.
// Control thread only.
class Discovery {
 public:
  using OnAnswer = std::function<void(const std::string& pool, bool succeeded)>;

  using Answers = std::map<std::string, Membership>;  // by pool

  Discovery(Scheduler& scheduler, std::function<Topology()> running, OnAnswer on_answer)
      : scheduler_(scheduler), running_(std::move(running)), on_answer_(std::move(on_answer)) {}

  // Gets the first answer of each source that is new in `config`, and changes nothing.
  Task<Answers> ask_new_sources(const config::Config& config) const;
  // Starts and stops asking to suit `config`. If a pool's new source has failed, the pool takes the servers
  // of its predecessor among those running, or else of another pool with that source.
  void follow(const config::Config& config, Answers first);
  // `config`, with the servers filled in.
  config::Config complete(config::Config config) const;
  // The pools whose latest answer was empty or failed.
  std::vector<std::string> failing_pools() const;

 private:
  struct Watch {
    config::Discovery source;
    Roster roster;
    bool failing = false;
    Tasks asking;
  };

  Task<> keep_asking(std::string pool, Watch& watch);
  void take(const std::string& pool, Watch& watch, const Membership& answer) const;

  Scheduler& scheduler_;
  const std::function<Topology()> running_;
  OnAnswer on_answer_;
  std::map<std::string, Watch> watches_;  // by pool
};

}  // namespace mcring
