#pragma once

#include <span>

#include "cluster/records.h"

namespace mcring::cluster {

// The votes of the members that have one pool, counted.
class Poll {
 public:
  Poll(const AgreedPool& pool, std::span<const Vote* const> votes);

  // The ring that more than half ask for, if that is not the pool's.
  const AgreedRing* wanted() const { return wanted_; }
  bool is_reached_by_all(const std::string& server) const { return !unreachable_.contains(server); }
  bool is_reached_by_most(const std::string& server) const { return 2 * missing(server) < voters_; }
  bool is_missed_by_most(const std::string& server) const { return 2 * missing(server) > voters_; }
  const std::map<std::string, size_t>& unreachable() const { return unreachable_; }
  bool is_owed() const { return is_owed_; }
  bool is_rebalancing() const { return is_rebalancing_; }
  bool is_swept() const { return is_swept_; }

 private:
  size_t missing(const std::string& server) const {
    return is_reached_by_all(server) ? 0 : unreachable_.at(server);
  }

  size_t voters_;
  const AgreedRing* wanted_ = nullptr;
  std::map<std::string, size_t> unreachable_;
  bool is_owed_ = false;
  bool is_rebalancing_ = false;
  bool is_swept_ = false;
};

}  // namespace mcring::cluster
