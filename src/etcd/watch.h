#pragma once

#include "etcd/client.h"

namespace mcring::etcd {

// Follows one prefix on a connection of its own, until it ends or is destroyed.
class Watch : boost::noncopyable {
 public:
  Watch(Scheduler& scheduler, Client& client, std::string_view prefix, Etcd::Revision revision,
        Etcd::Watcher watcher);

 private:
  Task<> follow(Request request, Etcd::Revision revision);
  void fail(std::string_view node, std::string_view why);
  void end();
  // The watcher is called from this job and never from the task, since it may destroy the watch.
  void deliver();

  Scheduler& scheduler_;
  Client& client_;
  Etcd::Watcher watcher_;
  Client::Follower follower_;
  std::vector<Etcd::Entry> undelivered_;
  bool has_ended_ = false;
  Job deliver_ = Job::calling<&Watch::deliver>(this);
  Tasks task_;
};

}  // namespace mcring::etcd
