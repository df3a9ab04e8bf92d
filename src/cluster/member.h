#pragma once

#include "cluster/arrears.h"
#include "cluster/leader.h"
#include "cluster/lease_keeper.h"
#include "cluster/permits.h"

namespace mcring::cluster {

// One proxy's part in a cluster. It registers, follows the view, keeps its record up to date, and leads if
// nobody does. The proxy and the simulation both run this, and wrap each rollout in it:
//
//   rollout.begin(config, member.begin_rollout(config));
//   while (const Topology* step = rollout.next_step()) { /* have every worker adopt *step */ }
//   member.end_rollout();
//
// Control thread only.
class Member : boost::noncopyable {
 public:
  struct Host {
    // Asks for a rollout of the present configuration, now or soon.
    std::function<void()> roll_out;
    // Is given each view that has been applied, for a later start without etcd.
    std::function<void(const std::string&)> save_view;
  };

  Member(Seat seat, Host host);
  ~Member() { seat_.rollout.observe_servers(nullptr); }

  // Takes a view from save_view(), to be served if etcd cannot be reached. Call it before the first rollout.
  void recall(std::string_view view);
  // Call after the first rollout.
  void start();
  // Stops serving, passes the ledgers on, and gives up the lease. False if the others will count this member
  // as one that has crashed.
  Task<bool> leave();

  Planner::Cluster begin_rollout(const config::Config& file);
  void end_rollout();

  // Has the leader eject or restore a server, as Note::Kind::hold and release say. False if etcd failed.
  Task<bool> send(const Note& note) { return seat_.leave_under(seat_.keys.notes(), encode(note)); }
  Status status() const;

 private:
  // What a rollout was made from.
  struct Applied {
    uint64_t view = 0;
    uint64_t registration = 0;
    size_t routing = 0;
    std::set<std::string> pools;  // those that came from the view in etcd
    Topology topology;
  };

  // The ring that the file asks for, with the settings that it was made from.
  struct Ask {
    std::tuple<placement::Spec, std::vector<placement::Member>, uint32_t, config::Failover> settings;
    std::optional<AgreedRing> ring;  // absent while DNS has named no server
  };

  routing::History routes_to_serve() const;
  Task<> run();
  Task<> tend_arrears();
  Task<> register_self();
  Task<bool> check_view();
  Task<std::optional<Etcd::Result>> write_record(std::string text, bool registers);
  Record record() const;
  Vote vote_on(const PoolSnapshot& pool) const;
  void take(const std::vector<Etcd::Entry>& entries);
  bool is_outdone(const View& stored, const std::string& text) const;
  void lose_registration();
  void take_view(const Etcd::Entry& entry);
  void take_leader(const Etcd::Entry& entry);
  Task<> restore_view();
  Task<> tend_leadership();
  Task<> finish_changes(Applied applied, bool has_same_routes);
  void on_lease_change();
  std::vector<Etcd::Condition> expectations() const;
  bool is_failing() const { return lease_.failures().are_telling() || failures_.are_telling(); }
  void update_permits();
  void update_contact();
  void log_contact() const;

  Seat seat_;
  const Host host_;
  Reader reader_;
  std::map<std::string, Ask> asks_;  // by pool
  routing::Routes asked_routes_;

  View view_;              // the latest
  std::string view_text_;  // empty unless it came from etcd
  size_t routing_ = 0;     // a digest of all in it that decides where requests go
  Etcd::Revision view_revision_ = 0;
  bool is_view_stored_ = false;      // etcd has view_, or a later view of the same cluster.
  uint64_t overwritten_number_ = 0;  // of the view that etcd has instead
  std::string unreadable_;           // why the view in etcd cannot be read

  bool is_registered_ = false;
  uint64_t registration_ = 0;       // rises whenever the view may have gone on without this member
  Failures failures_;               // to register
  Time etcd_failed_ = Time::min();  // when it last did, until this member has rejoined
  Etcd::Revision record_revision_ = 0;
  std::string record_text_;  // as etcd has it
  Applied rolling_out_;
  bool is_rolling_out_ = false;
  Applied applied_;
  Topology dropped_;  // pools that have left the file, until their ledgers are in etcd

  std::optional<Etcd::Entry> leader_key_;
  Etcd::Revision resigned_term_ = 0;
  Time next_campaign_;
  Status status_;
  Time view_seen_;
  bool is_leaving_ = false;

  Permits permits_{seat_};
  Arrears arrears_{seat_};
  LeaseKeeper lease_{
      seat_, {[this] { on_lease_change(); }, [this] { return expectations(); }, [this] { watch_.reset(); }}};
  Signal signal_{seat_.context.scheduler};
  std::optional<Leader> leader_;
  std::shared_ptr<void> watch_;
  Tasks finishing_;
  Tasks tasks_;
};

}  // namespace mcring::cluster
