#pragma once

#include <map>

#include "net/membership_query.h"

namespace mcring::net {

// Keeps the servers of pools that take them from DNS. An empty or failed answer changes nothing. Control
// thread only.
class Discovery {
 public:
  using OnAnswer = std::function<void(const std::string& pool, bool succeeded)>;

  using Answers = std::map<std::string, Membership>;  // by pool

  Discovery(routing::Loop& loop, OnAnswer on_answer) : loop_(loop), on_answer_(std::move(on_answer)) {}

  // Gets the first answer of each source that is new in `config`, and changes nothing.
  routing::Task<Answers> ask_new_sources(const config::Config& config) const;
  // Starts and stops asking to suit `config`. A pool whose new source has failed keeps the servers that it
  // has in `running`.
  void follow(const config::Config& config, const config::Config& running, Answers first);
  // `config`, with the servers filled in.
  config::Config complete(config::Config config) const;

 private:
  struct Watch {
    config::Discovery source;
    std::vector<placement::Member> servers;
    bool failing = false;
    routing::Tasks asking;
  };

  routing::Task<> keep_asking(std::string pool, Watch& watch);
  static void take(const std::string& pool, Watch& watch, Membership answer);

  routing::Loop& loop_;
  OnAnswer on_answer_;
  std::map<std::string, Watch> watches_;  // by pool
};

}  // namespace mcring::net
