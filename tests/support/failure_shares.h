#pragma once

#include <map>
#include <optional>

#include "support/history.h"
#include "support/process.h"

namespace mcring::testing {

// How many of the clients' operations failed, by the kind of fault under which they began.
class FailureShares {
 public:
  struct Episode {
    std::string kind;
    Clock::time_point began;
    Clock::time_point ended;
    Clock::time_point recovered;
    std::vector<uint32_t> victims;  // as in Operation::proxy; their clients are counted apart
    bool is_single = true;          // Only one thing was broken.
  };

  // The episodes must be in order, and not overlap.
  void add(const std::vector<Operation>& history, const std::vector<Episode>& episodes);
  std::string table() const;

 private:
  struct Share {
    uint64_t failed = 0;
    uint64_t total = 0;
    double failed_time = 0;
    double total_time = 0;

    void add(bool has_failed, double time);
    std::string text() const;
  };

  struct Row {
    size_t episodes = 0;
    Clock::duration length{};
    Share during;
    Share recovering;
    Share of_victims;

    void add(const Episode& episode, const Operation& op, double time);
    std::string text(const std::string& kind) const;
  };

  std::map<std::string, Row> kinds_;
  Row singles_;
  Share between_;
  Share all_;
};

}  // namespace mcring::testing
