#pragma once

#include "routing/history.h"

namespace mcring::routing {

// Tells, for a key that is found in one pool, whether it belongs there. Immutable, so threads share it.
class Departures {
 public:
  // A key as a client would name it.
  struct Way {
    std::string entrance;
    std::string key;
    bool warms;  // as in Place
  };
  struct Fate {
    bool stays = false;       // The pool is the key's home, from some entrance.
    std::vector<Way> leaves;  // From these, it is a place but not the home.
  };

  Departures(std::shared_ptr<const History> history, const Names& entrances, std::string pool);

  Fate fate_of(std::string_view key) const;

 private:
  std::shared_ptr<const History> history_;
  std::string pool_;
  // Each entrance with what may be stripped on the way, and whether any key that comes that way may have
  // left.
  std::map<std::pair<std::string, std::string>, bool> starts_;
};

}  // namespace mcring::routing
