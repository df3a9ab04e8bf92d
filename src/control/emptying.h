#pragma once

#include "backend/backend.h"

namespace mcring {

// Sees to it that a server holds nothing from before its ledger overflowed, as `repair.on_overflow` says.
// Keep one for as long as that takes, since a flush by an operator shows only against an earlier look.
class Emptying {
 public:
  // True if the server may return. `since` is when it last took writes. `last_orphan` changes when a write
  // may have landed late, which spoils the earlier look.
  Task<bool> check(Backend& backend, config::OnOverflow policy, Time since, Ledger::OrphanId last_orphan = 0);
  // Forgets the earlier look. True if there was one.
  bool reset() { return std::exchange(baseline_, std::nullopt).has_value(); }

 private:
  struct Baseline {
    Ledger::OrphanId last_orphan;
    uint64_t flushes;
  };

  std::optional<Baseline> baseline_;
};

}  // namespace mcring
