#pragma once

#include <array>
#include <deque>
#include <map>

#include "topology/pool_snapshot.h"

namespace mcring {

// How the proxy is doing just now, which counters that run from the start cannot say.
struct Vitals {
  static constexpr std::chrono::seconds kWindow{10};

  struct Traffic {
    uint64_t requests = 0;  // A multiget counts once for each key.
    std::array<uint64_t, std::size(kFailureNames)> failures{};
    uint64_t refused_clients = 0;
  };

  std::map<std::string, Traffic> traffic;  // of the last kWindow, by pool
  std::vector<std::string> undiscovered;   // the pools whose latest answer from DNS was empty or failed
};

// Turns the pools' counters into their recent traffic.
class TrafficWindow {
 public:
  bool is_due(Time now) const { return now >= due_; }
  // Reads the counters, and returns what they have gained within the window.
  std::map<std::string, Vitals::Traffic> sample(const Topology& topology, Time now);

 private:
  struct History {
    std::weak_ptr<const PoolState> source;  // A pool that is made anew counts from zero again.
    std::deque<std::pair<Time, Vitals::Traffic>> totals;
  };

  std::map<std::string, History> pools_;
  Time due_;
};

}  // namespace mcring
