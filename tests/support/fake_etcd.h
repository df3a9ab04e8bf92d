#pragma once

#include <deque>
#include <map>

#include "cluster/etcd.h"
#include "support/world.h"

namespace mcring::testing {

// An etcd on the simulation's clock. It is always consistent, but its messages are slow, late or lost.
class FakeEtcd {
 public:
  using Etcd = cluster::Etcd;

  // One member's way to it.
  class Link final : public Etcd {
   public:
    Link(FakeEtcd& etcd, Thread& thread) : etcd_(etcd), thread_(thread) {}

    Task<std::optional<Result>> commit(Txn txn, Duration patience) override;
    Task<std::optional<Lease>> grant(Duration ttl, Duration patience) override;
    Task<std::optional<Lease>> keep_alive(LeaseId lease, Duration patience) override;
    Task<bool> revoke(LeaseId lease, Duration patience) override;
    std::shared_ptr<void> watch(std::string prefix, Revision revision, Watcher watcher) override;
    std::string trouble() const override { return "the fake etcd does not answer"; }

    // What is sent meanwhile is lost, or arrives afterwards.
    void cut(Duration duration);

    Duration longest_delay = 2ms;  // of an event

   private:
    friend class FakeEtcd;
    template <typename Answer>
    Task<std::optional<Answer>> ask(std::function<std::optional<Answer>()> work, Duration patience);

    FakeEtcd& etcd_;
    Thread& thread_;
    Time cut_until_;
  };

  struct Work {
    size_t requests = 0;  // but for renewals
    size_t events = 0;
    size_t bytes = 0;
  };

  explicit FakeEtcd(World& world) : world_(world) {}

  // Every lease starts afresh when it is back.
  void stop(Duration duration);
  // The same, but the leases run on, and for `recovery` afterwards each answer is `slowness` late.
  void freeze(Duration duration, Duration recovery, Duration slowness);
  // As stop(), but it comes back with no keys and no leases.
  void lose_everything(Duration duration);
  // As a compaction does, or a bug that drops events.
  void break_a_watch(bool tells);
  // As an operator does, or an etcd leader that has been replaced.
  void revoke_a_lease();

  std::optional<std::string> get(const std::string& key) const;
  size_t count(const std::string& prefix) const;
  void put(const std::string& key, const std::string& value);
  const Work& work() const { return work_; }

  // For tests that leave out a step. It may alter each value that is put.
  std::function<void(const std::string& key, std::string& value)> tamper;
  // The same. Watches and reads of a prefix do not show such keys.
  std::function<bool(const std::string& key)> hides;

 private:
  struct Watch {
    Link& link;
    std::string prefix;
    Etcd::Watcher watcher;
    std::deque<std::vector<Etcd::Entry>> unsent;
    bool is_broken = false;
  };
  struct Grant {
    Duration ttl;
    Time ends;
  };

  std::optional<Etcd::Result> apply(Etcd::Txn txn);
  std::vector<Etcd::Entry> find(const Etcd::Range& range) const;
  void announce(const std::vector<Etcd::Entry>& events);
  void offer(const std::shared_ptr<Watch>& watch, const std::vector<Etcd::Entry>& events);
  void deliver_soon(const std::shared_ptr<Watch>& watch);
  void end(const std::shared_ptr<Watch>& watch);
  void expire_later(Etcd::LeaseId lease);
  void end_lease(Etcd::LeaseId lease);
  std::vector<std::shared_ptr<Watch>> open_watches();

  World& world_;
  std::map<std::string, Etcd::Entry> entries_;
  std::deque<std::vector<Etcd::Entry>> recent_;  // the events of the latest revisions
  Etcd::Revision revision_ = 1;
  std::map<Etcd::LeaseId, Grant> leases_;
  Etcd::LeaseId last_lease_ = 0;
  std::vector<std::weak_ptr<Watch>> watches_;
  Time stopped_until_;
  Time slow_until_;
  Duration slowness_{};
  Work work_;
};

}  // namespace mcring::testing
