#pragma once

#include "control/departing_keys.h"
#include "control/rebalance_pace.h"
#include "control/scan_lease.h"
#include "pool/key_listing.h"
#include "pool/pool_view.h"
#include "topology/transition.h"

namespace mcring {

// Moves one pool's keys to where its ring and the routes want them, by scanning each server. It runs on the
// control thread.
class Rebalancer : public std::enable_shared_from_this<Rebalancer> {
 public:
  // Both references follow the control thread's steps.
  Rebalancer(const PoolViews& pools, const Topology& topology, ListKeys list_keys)
      : pools_(pools), topology_(topology), list_keys_(std::move(list_keys)) {}

  // Call with each new view of the pool, and before any other function.
  void set_pool(std::shared_ptr<const PoolView> pool);
  // Returns why it cannot start, or an empty string. A run of the same kind that is under way goes on.
  std::string start(bool dry_run);
  void stop() { stopping_ = true; }
  // Starts a run if the settings ask for one, or a window between pools is due. In a cluster only the leader
  // does.
  void tick();
  void set_leading(bool is_leading) { is_leading_ = is_leading; }
  WindowPolicy window_policy() const;

 private:
  using State = RebalanceProgress::State;

  bool is_running() const { return progress_.state == State::running; }
  // Whether the pass under way should end, because the run was stopped or its task has changed.
  bool is_interrupted() const {
    return stopping_ || pool_->snapshot().edits != edits_ || topology_.routes->edits != route_edits_ ||
           only_windows_ != was_only_windows_;
  }
  bool is_whole_run() const { return !progress_.dry_run && !only_windows_; }
  bool holds_up_a_window() const;
  void begin(bool dry_run, bool only_windows);
  void note_handover();
  int brake_now() { return pace_.brake(latencies_of(pool_->state()), pool_->now()); }
  void post() const { pool_->state().rebalance.set(progress_); }

  Task<> learn_usual_latency();
  Task<> run(std::shared_ptr<Rebalancer> self);
  // The tasks below return whether they succeeded.
  Task<bool> pass();
  Task<> scan_sources(std::shared_ptr<const PoolView> pool, std::vector<uint32_t>& sources, bool& succeeded);
  Task<bool> scan_with_lease(const PoolView& pool, uint32_t source);
  Task<bool> scan(const PoolView& pool, const Server& source, ScanLease* lease);
  Task<bool> await_repair(const Server& removed);
  Task<bool> retry_stuck(const Server& source, std::span<const KeyListing::Entry> stuck, ScanLease* lease);
  // Adds the keys that cannot be copied just now to `stuck`, or deletes them if that is null.
  Task<bool> move_batch(const Server& source, std::span<const KeyListing::Entry> batch,
                        std::vector<KeyListing::Entry>* stuck);
  // Pauses, in steps that keep the lease and notice an interruption.
  Task<> pause_until(Time due, ScanLease* lease);
  bool fail(const std::string& subject, std::string_view why);
  bool fail(const Server& source, std::string_view why) { return fail(source.title(), why); }

  const PoolViews& pools_;
  const Topology& topology_;
  const ListKeys list_keys_;
  std::shared_ptr<const DepartingKeys> departing_;  // for the latest pass
  std::shared_ptr<const PoolView> pool_;
  RebalanceProgress progress_;
  RebalancePace pace_;
  const std::shared_ptr<bool> listings_ = std::make_shared<bool>();  // Each listing under way holds a copy.
  uint64_t edits_ = 0;         // PoolSnapshot::edits when the latest pass began
  uint64_t route_edits_ = 0;   // the same, of the routes
  bool only_windows_ = false;  // See DepartingKeys.
  bool was_only_windows_ = false;
  Duration back_off_{};  // after such a run has failed
  struct {
    uint64_t edits = 0;
    State state{};
    Time ended;
  } last_real_run_;
  bool leaves_shared_server_ = false;  // See WindowPolicy::shared.
  bool is_leading_ = false;
  bool stopping_ = false;
  bool scanned_ = false;  // Every server has been scanned, and the windows have yet to be closed.
};

}  // namespace mcring
