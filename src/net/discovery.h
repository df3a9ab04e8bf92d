#pragma once

#include <map>
#include <memory>
#include <thread>

#include "net/event_loop.h"
#include "net/membership_query.h"

namespace mcring::net {

// Keeps the servers of pools that take them from DNS. An empty or failed answer changes nothing. Each such
// pool has a thread that asks; everything else is for the control thread.
class Discovery {
 public:
  using OnAnswer = std::function<void(const std::string& pool, bool succeeded)>;

  Discovery(EventLoop& control, OnAnswer on_answer) : control_(control), on_answer_(std::move(on_answer)) {}

  // Starts and stops asking to suit `config`, and waits for the first answer of each new source. A pool whose
  // new source fails keeps the servers that it has in `running`.
  void follow(const config::Config& config, const config::Config& running);
  // `config`, with the servers filled in.
  config::Config complete(config::Config config) const;

 private:
  struct Watch {
    config::Discovery source;
    std::vector<placement::Member> servers;
    bool failing = false;
    std::jthread thread;
  };

  void keep_asking(const std::stop_token& stop, const std::string& pool, const config::Discovery& source);
  static void take(const std::string& pool, Watch& watch, Membership answer);

  EventLoop& control_;
  OnAnswer on_answer_;
  std::map<std::string, Watch> watches_;  // by pool
};

}  // namespace mcring::net
