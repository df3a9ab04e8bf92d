#pragma once

#include "cluster/route_steward.h"
#include "cluster/steward.h"

namespace mcring::cluster {

// The member that holds the leader's key. It alone watches the records, and it publishes each view once every
// member has applied the one before. It keeps nothing that the next leader needs.
//
// It watches its own writes along with the records. So it has heard of a newcomer before it publishes the
// second view after the one that the newcomer read, and the two are never more than a step apart.
class Leader {
 public:
  // `term` is the revision at which the leader's key was created, under `lease`.
  Leader(Seat& seat, Etcd::Revision term, Etcd::LeaseId lease, uint64_t& expulsions);

  Etcd::Revision term() const { return term_; }
  // Another member would do better.
  bool wants_to_resign() const { return wants_to_resign_; }

 private:
  struct PendingNote {
    Etcd::Revision revision;
    std::optional<Note> note;  // absent if it is damaged
  };

  Task<> run();
  Task<> load();
  void take(const Etcd::Entry& entry);
  void take_record(const Etcd::Entry& entry);
  void refuse(const Etcd::Entry& entry, const Unreadable& error);
  Task<> call_roll();
  Task<> expel_stuck_members();
  Task<bool> clear_up();
  bool update_pools(View& view);
  Task<> take_turn();
  Task<> publish(Etcd::Txn txn, std::optional<View> next);
  void resign();

  Seat& seat_;
  const Etcd::Revision term_;
  const Etcd::LeaseId lease_;
  uint64_t& expulsions_;
  Reader reader_;
  Members members_;
  std::map<std::string, PendingNote> notes_;  // by key
  std::optional<View> view_;
  Etcd::Revision view_revision_ = 0;
  Time view_seen_;
  Time loaded_;
  Time published_;
  Etcd::Revision seen_ = 0;                    // by the watch
  Etcd::Revision awaited_ = 0;                 // of this leader's latest write
  std::map<std::string, Steward> stewards_;    // by pool
  std::map<std::string, Time> unnamed_since_;  // the pools that no member has
  RouteSteward route_steward_;
  const Time began_ = seat_.now();
  Roll roll_;
  Time next_roll_;
  bool wants_to_resign_ = false;
  bool has_met_newer_ = false;
  Signal signal_;
  std::shared_ptr<void> watch_;
  Tasks tasks_;
};

}  // namespace mcring::cluster
