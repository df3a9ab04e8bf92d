#pragma once

#include <span>

#include "cluster/etcd.h"
#include "cluster/records.h"

namespace mcring::cluster {

// The members as the leader knows them from etcd, and which of them a step has to wait for.
//
// A lease can be revoked while its holder believes in it. So a member whose lease has ended is waited for as
// any other, until one more lease has passed.
class Members {
 public:
  struct Member {
    Record record;
    Etcd::Revision revision = 0;  // of the record; 0 if there is none
    Etcd::LeaseId lease = 0;      // 0 once it has ended
    Time since;                   // when it was first seen with this lease, or without one
  };
  using ById = std::map<std::string, Member>;

  void set_record(const std::string& id, Record record, Etcd::Revision revision, Time now);
  void set_lease(const std::string& id, Etcd::LeaseId lease, Time now);
  // Call when the members have been read afresh.
  void keep_times_of(const Members& before);
  const ById& all() const { return members_; }

  // Those that can no longer be serving, by id.
  std::vector<std::string> gone(Time now) const;
  // Those that have yet to apply the view, or with `or_owe`, that owe deletes.
  std::vector<const Member*> lagging(uint64_t view, Time now, bool or_owe = false) const;
  bool have_applied(uint64_t view, Time now) const;
  // Of the members that hold a lease, by pool.
  std::map<std::string, std::vector<const Vote*>> votes() const;
  Roll roll(const View& view, std::span<const Member* const> holders) const;

 private:
  Member& find(const std::string& id, Time now);
  void forget_if_empty(const std::string& id);

  ById members_;
};

// Marks the servers that may have had keys in the ledgers of a member that has gone.
void mark_lost_ledgers(View& view, const Record& gone);

}  // namespace mcring::cluster
