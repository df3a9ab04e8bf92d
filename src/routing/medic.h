#pragma once

#include <memory>
#include <optional>

#include "routing/backend.h"

namespace mcring::routing {

// Looks after one server for the whole process, on a connection of its own: probes it while it is out,
// deletes the keys in its ledger, and puts it back.
class Medic {
 public:
  Medic(Context& context, std::shared_ptr<Server> server, Dial dial)
      : context_(context), server_(std::move(server)), dial_(std::move(dial)) {}

  // Starts work, unless it is under way. It ends when the server is in the rotation with nothing to repair.
  void attend();

 private:
  // What the server's statistics said when it was first seen after an overflow.
  struct Baseline {
    Ledger::Drain last_drain;
    uint64_t flushes;
  };

  Task<> care();
  Task<bool> bring_back(Backend& backend);
  Task<bool> repair(Backend& backend);
  Task<bool> is_emptied(Backend& backend, Server::Chart chart);

  Context& context_;
  std::shared_ptr<Server> server_;
  Dial dial_;
  std::optional<Baseline> baseline_;
  size_t repaired_ = 0;
  Tasks tasks_;
};

}  // namespace mcring::routing
