#pragma once

#include "cluster/etcd.h"
#include "cluster/records.h"
#include "control/rollout.h"

namespace mcring::cluster {

// What all the parts of one member work with. Control thread only.
struct Seat {
  Context& context;
  Etcd& etcd;
  Rollout& rollout;
  Dial dial;
  config::Cluster settings;
  std::string id;    // never used twice
  std::string name;  // for people
  std::function<int64_t()> unix_milliseconds;
  Keys keys{settings.name};
  uint64_t writes = 0;
  config::Config file;  // as of the latest rollout

  Time now() const { return context.now(); }
  // How long to wait for one answer from etcd. Two such waits fail well within a lease.
  Duration patience() const { return Duration(settings.lease) / 5; }
  // How often to look at what gives no signal.
  Duration tick() const { return std::clamp<Duration>(Duration(settings.lease) / 20, 5ms, 100ms); }

  Task<std::optional<Etcd::Result>> commit(Etcd::Txn txn) const {
    return etcd.commit(std::move(txn), patience());
  }
  // Stores the value under a key of its own, which begins with `prefix`.
  Task<bool> leave_under(std::string prefix, std::string value) {
    Etcd::Txn txn;
    txn.puts.push_back({fmt::format("{}{}-{}", prefix, id, ++writes), std::move(value)});
    const std::optional<Etcd::Result> result = co_await commit(std::move(txn));
    co_return result.has_value();
  }
};

}  // namespace mcring::cluster
