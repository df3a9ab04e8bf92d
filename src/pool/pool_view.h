#pragma once

#include "backend/backends.h"
#include "topology/pool_snapshot.h"

namespace mcring {

// One thread's view of a pool: a snapshot, with the thread's own backends and counters. It decides nothing.
class PoolView : public std::enable_shared_from_this<PoolView> {
 public:
  PoolView(Context& context, std::shared_ptr<const PoolSnapshot> snapshot, Backends& backends);

  Context& context() const { return context_; }
  Scheduler& scheduler() const { return context_.scheduler; }
  Time now() const { return context_.now(); }
  const PoolSnapshot& snapshot() const { return *snapshot_; }
  const config::Pool& settings() const { return snapshot_->settings; }
  PoolState& state() const { return *snapshot_->state; }
  KeyLocks& locks() const { return state().locks; }
  telemetry::Tally<telemetry::PoolStat>& tally() const { return tally_; }
  // The indexes are those of PoolSnapshot::known, and so of a Target.
  Server& server(uint32_t index) const { return *snapshot_->known[index]; }
  Backend& backend(uint32_t index) const { return *backends_[index]; }
  std::span<const std::shared_ptr<Backend>> backends() const { return backends_; }

  // The thread's present view of this pool. Work that has waited takes it, since a reload may have come
  // meanwhile.
  std::shared_ptr<const PoolView> latest() const {
    return successor_ ? successor_->latest() : shared_from_this();
  }

  // Calls RepairState::on_undelivered() for the target's servers, or without a target for all the key's
  // locations.
  void note_undelivered(const protocol::Request& request, const Target& target) const;
  void note_undelivered(const protocol::Request& request) const;

 private:
  friend class PoolViews;

  Context& context_;
  std::shared_ptr<const PoolSnapshot> snapshot_;
  telemetry::Tally<telemetry::PoolStat>& tally_;
  std::vector<std::shared_ptr<Backend>> backends_;
  std::shared_ptr<const PoolView> successor_;
};

// One thread's view of each pool in the topology that it last adopted, and the backends that they share.
class PoolViews {
 public:
  PoolViews(Context& context, Dial dial) : context_(context), backends_(context, std::move(dial)) {}

  void adopt(const Topology& topology);
  std::shared_ptr<const PoolView> of(const PoolSnapshot& pool) const { return views_.at(pool.state.get()); }
  // Null if there is no such pool.
  std::shared_ptr<const PoolView> named(std::string_view name) const;
  const std::shared_ptr<const routing::History>& routes() const { return routes_; }
  bool have_servers_in_common() const { return have_servers_in_common_; }
  Context& context() const { return context_; }
  void housekeep() { backends_.housekeep(); }

 private:
  Context& context_;
  Backends backends_;
  std::map<const PoolState*, std::shared_ptr<PoolView>> views_;
  std::map<std::string, std::shared_ptr<const PoolView>, std::less<>> by_name_;
  std::shared_ptr<const routing::History> routes_;
  bool have_servers_in_common_ = false;  // It is found only where pools are linked.
};

}  // namespace mcring
