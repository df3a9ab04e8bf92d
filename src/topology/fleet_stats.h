#pragma once

#include <memory>
#include <mutex>
#include <span>

#include "protocol/stats.h"

namespace mcring {

// Sums the statistics of a pool's servers as one memcached would report them: when a server fails, restarts
// or leaves, no counter falls and no name goes. Thread-safe.
class FleetStats {
 public:
  struct Reply {
    std::string address;
    std::weak_ptr<const void> server;  // Its last counts are remembered for as long as this lives.
    std::string_view text;             // empty if it has not answered
    uint64_t requests = 0;             // how many this proxy has ever sent it
  };
  // Orders the rounds of questions, since the replies of two threads may come in either order.
  using Round = uint64_t;

  // Call before the servers are asked.
  Round begin();
  // `section` is the argument of `stats`, and `replies` has one entry for each server.
  protocol::Stats sum(Round round, std::string_view section, std::span<const Reply> replies);
  // Takes the replies to `stats reset`.
  void reset(std::span<const Reply> replies);

 private:
  // What one server last reported.
  struct Reading {
    std::weak_ptr<const void> server;
    Round taken_in = 0;  // 0 until it has answered
    uint64_t requests_before = 0;
    std::string pid;
    uint64_t uptime = 0;
    std::vector<uint64_t> counts;
  };
  struct Section {
    protocol::Stats latest;
    std::map<std::string, size_t, std::less<>> counters;  // indexes of `totals`, and of each Reading::counts
    std::vector<uint64_t> totals;
    std::map<std::string, Reading> readings;  // by address
    bool has_reported = false;

    void count(const Reply& reply, Reading& reading);
  };

  std::mutex mutex_;
  Round round_ = 1;
  std::map<std::string, Section, std::less<>> sections_;
};

}  // namespace mcring
