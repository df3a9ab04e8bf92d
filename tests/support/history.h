#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

namespace mcring::testing {

// What one client saw of one command on one key. Every write has a value that names the key and the write,
// and an append adds its name to the value, so a read shows exactly which writes it reflects.
struct Operation {
  enum class Kind { read, store, append, remove };
  enum class Outcome {
    done,      // a hit, or an acknowledged change
    declined,  // a miss, or a change that certainly did not happen
    failed,    // an error: it may or may not have happened
    unknown,   // noreply
  };

  Kind kind = Kind::read;
  std::string key;
  uint64_t id = 0;  // rises in the order that a client sent them
  uint32_t client = 0;
  int64_t start = 0;
  int64_t end = 0;
  Outcome outcome = Outcome::failed;
  std::string value;    // that was read
  uint32_t proxy = 0;   // the process that it went through, where there are several
  bool is_add = false;  // It stores only if there is no item.
};

// The part of a value that one write contributes.
std::string mark_of(const std::string& key, uint64_t id);

// How long a proxy may serve this key from its hot-key cache after a change through another proxy.
using CacheTtl = std::function<int64_t(const std::string& key)>;

// Describes each read that returned another key's value, a write that did not happen or happened twice, or a
// value older than a change that was acknowledged before the read began. A miss is always allowed. A write
// that was never acknowledged may land late, unless one proxy sees it all.
std::vector<std::string> violations(const std::vector<Operation>& history, const CacheTtl& cache_ttl = {});

// For a run in which nothing failed: describes each command that failed, and each read, append or add that
// found no item although one had been stored and nobody could have removed it.
std::vector<std::string> losses(const std::vector<Operation>& history);

}  // namespace mcring::testing
