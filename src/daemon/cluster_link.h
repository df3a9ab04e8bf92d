#pragma once

#include "cluster/member.h"
#include "etcd/gateway.h"
#include "journal/folder.h"

namespace mcring {

// A cluster's Member, with the real etcd, the real clock and `state_dir`. Control thread only.
class ClusterLink {
 public:
  // `folder` is null without state_dir. For `roll_out`, see Member::Host.
  ClusterLink(EventLoop& loop, DnsCache& dns, Rollout& rollout, const config::Cluster& settings,
              journal::Folder* folder, std::function<void()> roll_out);

  // A proxy that runs without a cluster must not find that cluster's view when it joins one again.
  static void forget_view(journal::Folder& folder);

  cluster::Member& member() { return member_; }
  etcd::Gateway& gateway() { return *gateway_; }

 private:
  void save_view(const std::string& view) const;

  journal::Folder* const folder_;
  const std::string heading_;  // of the saved view
  const std::unique_ptr<etcd::Gateway> gateway_;
  cluster::Member member_;
};

}  // namespace mcring
