#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <mutex>
#include <vector>

#include "routing/task.h"

namespace mcring::routing {

class Guard;
class Server;

// A place in the process-wide queue for one key, from its construction until its destruction. `key` must
// outlive it.
class Hold : public Waiter {
 public:
  Hold(Guard& guard, Loop& loop, std::string_view key);
  // For a change that is already on its way to `server`. It goes before all who are waiting.
  Hold(Guard& guard, Loop& loop, std::string_view key, const Server& server);
  ~Hold();

  // Await this for the hold's turn. It gives false if that has not come within `patience`.
  Hold& within(Duration patience);
  bool await_ready() const { return granted_; }
  bool await_resume() const { return granted_; }

  // A write is about to be acknowledged that these servers may not have yet. Reads avoid them until the hold
  // ends.
  void leave_behind(std::vector<const Server*> servers);

 private:
  friend class Guard;
  struct Shard;

  void grant(const Loop& from);

  Link link_;
  Shard& shard_;
  Loop& loop_;
  const std::string_view key_;
  std::atomic<bool> granted_ = false;
  std::shared_ptr<Hold*> self_;  // for other threads, which may find it gone
  std::vector<const Server*> behind_;
};

struct alignas(64) Hold::Shard {
  Hold* first_for(std::string_view key);

  std::atomic<size_t> count = 0;
  std::mutex mutex;
  Chain<Hold, &Hold::link_> holds;
};

// Orders work of several steps on a key, across all threads. Asking about a key that nobody holds is a load
// of an atomic.
class Guard {
 public:
  bool is_held(std::string_view key);
  bool is_behind(std::string_view key, const Server& server);

 private:
  friend class Hold;
  Hold::Shard& shard_of(std::string_view key) {
    return shards_[std::hash<std::string_view>()(key) % shards_.size()];
  }

  std::array<Hold::Shard, 1024> shards_;
};

}  // namespace mcring::routing
