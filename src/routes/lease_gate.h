#pragma once

#include "pool/pool_view.h"

namespace mcring {

// Lets a cluster's calls go, and their changes be acknowledged, only while this member's LeaseState allows.
// It is no Route of its own, since every key of a multiget would pay for the layer.
class LeaseGate {
 public:
  explicit LeaseGate(const PoolView& pool) : pool_(pool) {}

  bool is_open() const { return lease_.holds(scheduler_.now()); }

  // The next two are for when it is not open.

  // Nothing if the call may go all the same. Otherwise it has to wait or has been failed, and this is what
  // Route::send() returns.
  std::optional<bool> hold(Call& call);
  // What a read finds was current when it was sent. But the others may have moved on without a change.
  void on_change_answered(Call& call);

 private:
  const PoolView& pool_;
  const Scheduler& scheduler_ = pool_.scheduler();
  LeaseState& lease_ = pool_.state().lease;
};

}  // namespace mcring
