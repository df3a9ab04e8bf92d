#pragma once

#include "runtime/context.h"
#include "topology/planner.h"

namespace mcring {

// Keeps `state_dir` in step with the proxy, all but the ledgers' changes, which go straight to the journal.
//
// The journal has everything, but is synced only at a clean stop. The summary has everything but keys, and is
// synced whenever it changes. So each file can stand in for the other, and no request waits for the disk.
//
// Control thread only, except for journal().
class StateKeeper : boost::noncopyable {
 public:
  StateKeeper(Context& context, journal::Folder& folder);

  journal::Journal& journal() { return journal_; }
  // See recover() in recovery.h. Call it once, before anything else.
  Topology recover(const Planner& planner, const config::Config& config);
  // Call before any thread adopts the topology.
  void save(Topology topology);
  // Whether a restart would find older rings than those last given to save().
  bool has_unsaved_rings() const { return has_unsaved_rings_; }
  // Call when a server has been ejected, or its ledger has stopped being empty.
  void on_server_changed() { context_.scheduler.post(check_servers_); }
  // Writes whatever has changed, at once.
  void catch_up();
  // Call often.
  void tick();
  // Call when no other thread is at work any more.
  void stop();

 private:
  using Statuses = std::vector<journal::ServerStatus>;

  void for_each_server(const std::function<void(Server&)>& visit) const;
  Statuses statuses() const;
  std::vector<uint64_t> digest_of_pools() const;
  bool is_compaction_due() const;
  // Any thread.
  void on_journal_broken();
  void check_servers();
  void look_for_files();
  void update_pools();
  void rewrite_journal();
  void update_summary(Statuses latest);
  void write_summary(Statuses statuses, bool has_stopped = false);
  // Logs a change in whether the folder can be written.
  void report();
  void back_off();

  Context& context_;
  journal::Folder& folder_;
  journal::Journal journal_;
  Topology topology_;
  std::string pools_;                   // as JSON
  std::vector<uint64_t> pools_digest_;  // of what in pools_ can change without a new topology
  Synchronized<Topology> in_summary_;   // empty while the summary has older pools
  Statuses summarised_;
  uint64_t generation_ = 0;
  bool is_summary_current_ = false;
  bool has_unsaved_rings_ = false;
  std::string journal_trouble_;
  std::string summary_trouble_;
  std::string_view consequence_;  // of the trouble, as last logged
  Duration back_off_{};
  Time retry_at_;
  Time files_seen_at_;
  Job check_servers_ = Job::calling<&StateKeeper::check_servers>(this);
};

}  // namespace mcring
