#include "topology/agreed_pool.h"

#include <fmt/format.h>

namespace mcring {
namespace {

class AgreedPlan {
 public:
  AgreedPlan(const config::Pool& file, const AgreedPool& agreed, const PoolSnapshot& old,
             const MakeServer& make_server, Transition& transition)
      : agreed_(agreed), old_(old), make_server_(make_server), transition_(transition) {
    for (const auto& server : old.known) servers_[server->address.text()] = server;
    snapshot_.settings = file;
    snapshot_.state = old.state;
    snapshot_.is_shared = true;
    snapshot_.stage = agreed.stage;
    snapshot_.edits = agreed.edits;
    snapshot_.has_lost_its_past = agreed.has_leftovers;  // A view has no list of the servers that have left.
  }

  PoolSnapshot make(Time now, int64_t unix_milliseconds) && {
    take_ring();
    if (agreed_.stage == Stage::watching) snapshot_.previous_rings.push_back(ring_of(agreed_.next, now));
    for (const FormerRing& former : agreed_.former) {
      const std::chrono::milliseconds age(std::clamp<int64_t>(unix_milliseconds - former.ended, 0, kOldest));
      snapshot_.previous_rings.push_back(ring_of(former.ring, now - age));
      snapshot_.previous_rings.back().readable = former.is_readable;
    }
    index_servers(snapshot_);
    layout_.adopted = now;
    layout_.is_swept = !agreed_.has_leftovers && agreed_.former.empty();
    for (const auto& server : snapshot_.known) take_server(server, now);
    index_servers(snapshot_);
    announce();
    snapshot_.agreed = std::make_shared<AgreedLayout>(std::move(layout_));
    return std::move(snapshot_);
  }

 private:
  static constexpr int64_t kOldest = int64_t{366} * 24 * 60 * 60 * 1000;

  PreviousRing ring_of(const AgreedRing& agreed, Time ended) {
    PreviousRing ring{.placement = agreed.layout.placement,
                      .copies = agreed.layout.copies,
                      .ended = ended,
                      .fails_over = agreed.fails_over};
    for (const placement::Member& member : ring.placement->members()) {
      std::shared_ptr<Server>& server = servers_[member.address.text()];
      if (!server) {
        server = make_server_(member.address);
        server->configure(snapshot_.settings, &member);
      }
      ring.servers.push_back(server);
    }
    return ring;
  }

  void take_ring() {
    PreviousRing& ring = layout_.ring = ring_of(agreed_.ring, {});
    std::map<const Server*, uint32_t> first_lines;  // A server may be listed twice, under two names.
    for (uint32_t i = 0; i < ring.servers.size(); ++i)
      ring.indexes.emplace_back(first_lines.emplace(ring.servers[i].get(), i).first->second);
    snapshot_.placement = ring.placement;
    snapshot_.servers = ring.servers;
    snapshot_.copies = ring.copies;
    snapshot_.has_had_replicas = ring.copies > 1;

    config::Pool& settings = snapshot_.settings;
    if (settings.servers != ring.placement->members())
      settings.server_marks.assign(ring.servers.size(), settings.mark);
    settings.servers = ring.placement->members();
    settings.placement = ring.placement->spec();
    settings.failover = ring.fails_over ? config::Failover::next : config::Failover::none;
    snapshot_.titles = titles_of(settings.servers);
  }

  void take_server(const std::shared_ptr<Server>& server, Time now) {
    const std::string address = server->address.text();
    const Phase phase = layout_.servers.emplace_back(agreed_.server(address)).phase;
    layout_.are_all_in &= phase == Phase::in;
    layout_.has_any_in |= phase != Phase::out;
    layout_.has_paused |= phase == Phase::paused;
    layout_.has_returning |= phase == Phase::returning || phase == Phase::returned;
    // This is for the day when the proxy leaves its cluster, and has to fence by itself.
    if (agreed_.has_leftovers) server->leftovers.mark(now);

    const auto stand_in = agreed_.stand_in_fences.find(address);
    layout_.stand_in_fences.push_back(
        stand_in == agreed_.stand_in_fences.end() ? nullptr : fence_of(server, stand_in->second, now).get());
    Gains gains;
    for (const AgreedGain& agreed : agreed_.gains) {
      const auto fence = agreed.fences.find(address);
      if (fence == agreed.fences.end()) continue;
      Gain gain{.fence = fence_of(server, fence->second, now)};
      for (const AgreedRing& ring : agreed.before) gain.before.push_back(ring.layout);
      if (!gain.fence->is_lifted()) gains.push_back(std::move(gain));
    }
    if (!gains.empty()) snapshot_.gains[server.get()] = std::make_shared<Gains>(std::move(gains));
  }

  void announce() const {
    if (!old_.agreed) return;
    const std::string& name = snapshot_.settings.name;
    if (agreed_.stage == Stage::moving && old_.stage != Stage::moving) {
      transition_.notices.push_back(
          fmt::format("pool {}: the cluster has a new ring of {} servers", name, snapshot_.servers.size()));
    }
    if (snapshot_.previous_rings.empty() && !old_.previous_rings.empty())
      transition_.notices.push_back(fmt::format("pool {}: the handover has ended", name));
    const std::set known(snapshot_.known.begin(), snapshot_.known.end());
    for (const auto& server : old_.removed()) {
      if (!known.contains(server)) transition_.notices.push_back(server->title() + " may be switched off");
    }
  }

  // This member may have noted or lifted the fence since it was agreed, so it is made only once.
  std::shared_ptr<Fence> fence_of(const std::shared_ptr<Server>& server, AgreedFence agreed, Time now) {
    const std::pair id(server->address.text(), agreed);
    std::shared_ptr<Fence>& fence = layout_.fences[id];
    if (!fence && old_.agreed && old_.agreed->fences.contains(id)) fence = old_.agreed->fences.at(id);
    if (!fence) {
      fence = std::make_shared<Fence>(agreed.cas);
      server->leftovers.mark(now);
      transition_.agreed_fences.emplace_back(server, fence);
    }
    return fence;
  }

  const AgreedPool& agreed_;
  const PoolSnapshot& old_;
  const MakeServer& make_server_;
  Transition& transition_;
  std::map<std::string, std::shared_ptr<Server>> servers_;  // by address
  PoolSnapshot snapshot_;
  AgreedLayout layout_;
};

}  // namespace

PoolSnapshot plan_agreed_pool(const config::Pool& file, const AgreedPool& agreed, const PoolSnapshot& old,
                              const MakeServer& make_server, Time now, int64_t unix_milliseconds,
                              Transition& transition) {
  return AgreedPlan(file, agreed, old, make_server, transition).make(now, unix_milliseconds);
}

}  // namespace mcring
