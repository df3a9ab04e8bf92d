#pragma once

#include <memory>
#include <optional>

#include "backend/backend.h"
#include "control/emptying.h"
#include "topology/pool_snapshot.h"

namespace mcring {

// Looks after one server for the whole process, on a connection of its own. It probes the server while it is
// ejected, deletes the keys in its ledger, returns it to the rotation, and checks its fences.
class ServerMonitor {
 public:
  ServerMonitor(Context& context, std::shared_ptr<Server> server, Dial dial)
      : context_(context), server_(std::move(server)), dial_(std::move(dial)) {}

  // Call with each snapshot that has the server. `pin` is only kept alive: see Rollout::Pin.
  void set_snapshot(const std::shared_ptr<const PoolSnapshot>& snapshot, std::shared_ptr<void> pin) {
    snapshot_ = snapshot;
    pin_ = std::move(pin);
  }
  // Starts work, unless it is under way. It ends when the server is listed, in the rotation, and has nothing
  // to repair.
  void start();

 private:
  Task<> run();
  Task<Duration> tend(Backend& backend);
  Task<bool> try_restore(Backend& backend);
  Task<bool> catch_up_on_flush(Backend& backend, RepairState::Status status);
  Task<> await_identity();
  bool has_moved_to_alias(std::string_view key) const;
  Task<bool> repair(Backend& backend);

  Context& context_;
  std::shared_ptr<Server> server_;
  Dial dial_;
  std::shared_ptr<void> pin_;
  std::weak_ptr<const PoolSnapshot> snapshot_;
  Emptying emptying_;
  Time next_probe_;  // of a server that the cluster is watching
  size_t repaired_ = 0;
  Tasks tasks_;
  Tasks checks_;
};

}  // namespace mcring
