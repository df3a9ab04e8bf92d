#pragma once

#include "coherence/cas_fence.h"
#include "security/keyring.h"
#include "topology/agreement.h"
#include "topology/capabilities.h"
#include "topology/identity.h"
#include "topology/repair_state.h"

namespace mcring {

// What all threads know about one server of a pool. Each part is thread-safe, and the functions here are the
// events that concern several parts. While all is well, a request only loads atomics that nobody writes.
class Server {
  // These come first, since the parts refer to them.
  const std::shared_ptr<PoolState> pool_;
  Synchronized<std::string> title_;

 public:
  // `wake_monitor` runs, on any thread, when the server is ejected, its ledger stops being empty, or its
  // fences need a check.
  Server(placement::Address at, std::shared_ptr<PoolState> pool, size_t threads,
         const std::function<void(Server&)>& wake_monitor);

  // `member` is null for a server that an edit has removed from the pool. Control thread only.
  void configure(const config::Pool& user, const placement::Member* member);

  PoolState& pool() const { return *pool_; }
  // How the log names the server, with its pool.
  std::string title() const { return title_.get(); }
  // Where to connect. It differs from `address` for an SRV target, whose IP address discovery has found.
  placement::Address location() const { return location_.get(); }
  // Rises each time that location() changes.
  uint32_t moves() const { return moves_; }
  // In a cluster `health` is only this member's opinion, and the server is out if either that or the view
  // says so.
  bool is_ejected() const {
    return health.is_ejected() || (phase() != Phase::in && phase() != Phase::returned);
  }
  // Takes the server's state in the cluster's view, or nothing outside a cluster.
  void follow(std::optional<AgreedServer> agreed, Time now);
  AgreedServer agreed() const { return agreed_.get(); }
  Phase phase() const { return phase_; }
  // Whether the cluster wants to know if this member can reach the server.
  bool is_watched() const { return phase() != Phase::in || agreed().is_suspect; }
  bool is_held() const { return repair.is_held() || agreed().is_held; }
  // The state as statistics and metrics name it.
  std::string_view state() const;
  // Whether the two addresses are known to lead to one memcached process.
  bool is_alias_of(const Server& other) const { return identity.process() == other.identity.process(); }
  // Whether the search for aliases has an answer for this server, or cannot get one.
  bool is_identity_settled() const { return identity.is_known() || !health.is_answering(); }

  // The server is new or may have restarted, so for a while reads check that it has its replicas.
  void may_lack_items(Time now);
  bool is_refilling(Time now) const { return now < refill_until_.load(); }

  // See Capabilities::on_version().
  protocol::Features on_version(std::string_view line);
  // Call when a connection to the server has ended, for whatever reason.
  void may_have_restarted(Time now);
  void on_address_changed();
  // See Health::on_failure() and RepairState::try_restore().
  void on_failure(Failure why, Time began, Time now);
  bool try_restore(Time now, const RepairState::Status* emptied = nullptr);
  // Logs why connections to the server fail. The same cause is not logged again until one has succeeded.
  void warn_once(const std::string& cause);

  const placement::Address address;
  Health health;
  Leftovers leftovers;
  RepairState repair;
  Capabilities capabilities{title_};
  Identity identity;
  CasFence fence;  // for when this server stands in for another
  telemetry::Counters<telemetry::ServerStat> counters;

  Synchronized<std::shared_ptr<const security::Keyring>> keyring;
  std::atomic<bool> uses_tls = false;
  std::atomic<Duration> timeout = Duration();
  std::atomic<Duration> idle_probe = Duration();
  std::atomic<bool> is_retired = false;   // No snapshot in use has it, so it has no monitor.
  std::atomic<bool> was_skipped = false;  // The latest rebalance found it ejected, and left its keys on it.
  // It came from DNS, which has stopped naming it, whether or not it is still a member. So its address may be
  // given to another machine as soon as it stops. It is ejected when any connection to it ends, and stays out
  // until it is named again.
  std::atomic<bool> is_unlisted = false;
  std::atomic<Time> answered_at = Time();  // when it last answered a probe while unlisted

 private:
  std::shared_ptr<const config::Pool> lister_;  // the gutter or zone that the server belongs or belonged to
  Synchronized<AgreedServer> agreed_;
  std::atomic<Phase> phase_ = Phase::in;  // agreed_.phase, without its lock
  Synchronized<placement::Address> location_;
  std::atomic<uint32_t> moves_ = 0;
  std::atomic<Time> refill_until_ = Time();
  Synchronized<std::string> last_warning_;
};

}  // namespace mcring
