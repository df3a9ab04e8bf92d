#include "control/rollout.h"

namespace mcring {

Rollout::Rollout(Context& context, const Dial& dial, ListKeys list_keys, Pin pin, size_t ring_memory)
    : context_(context),
      dial_(dial),
      pin_(std::move(pin)),
      maintenance_(context, dial, std::move(list_keys)),
      planner_{context.process.threads(),
               [this](Server& server) {
                 // The server may have been retired by the time that the control thread gets to this.
                 context_.scheduler.submit([this, key = &server] {
                   if (monitors_.contains(key)) monitors_.at(key).start();
                 });
               },
               [this](const PoolState& pool) { return maintenance_.window_policy_of(pool); }, ring_memory} {}

const Transition& Rollout::begin(const config::Config& config) {
  transition_ = planner_.plan(config, topology(), context_.now());
  steps_taken_ = 0;
  transition_.configure_servers(context_.now());
  topology_.set(transition_.steps.back());
  for (const Topology& step : transition_.steps) {
    for (const auto& snapshot : step) monitor_servers_of(snapshot);
  }
  // Keys are about to move between servers, of which two may be one memcached.
  for (const auto& server : transition_.affected) server->identity.question();
  return transition_;
}

const Topology* Rollout::next_step() {
  // Each step changes which keys a stand-in takes, so a fence from before it says nothing of those keys.
  for (const auto& server : transition_.affected) server->fence.invalidate();
  if (steps_taken_ == 1) transition_.raise_fences();
  if (steps_taken_ < transition_.steps.size()) {
    maintenance_.adopt(transition_.steps[steps_taken_]);
    return &transition_.steps[steps_taken_++];
  }
  transition_.conclude(context_.now());
  maintenance_.inspect_servers(std::exchange(transition_, {}));
  return nullptr;
}

bool Rollout::tick() {
  maintenance_.tick();
  retire_unused_servers();
  return planner_.is_due(topology(), context_.now());
}

void Rollout::monitor_servers_of(const std::shared_ptr<const PoolSnapshot>& snapshot) {
  snapshots_.push_back(snapshot);
  for (const auto& server : snapshot->known) {
    auto monitor = monitors_.find(server.get());
    if (monitor == monitors_.end()) {
      monitor = monitors_.try_emplace(server.get(), context_, server, dial_, pin_(*server)).first;
      server->is_retired = false;
      planner_.wake_monitor(*server);  // It may have work left from an earlier time in the pool.
    }
    monitor->second.set_snapshot(snapshot);
  }
}

void Rollout::retire_unused_servers() {
  if (std::erase_if(snapshots_, [](const auto& snapshot) { return snapshot.expired(); }) == 0) return;
  std::set<Server*> used;
  for (const auto& weak : snapshots_) {
    if (const std::shared_ptr<const PoolSnapshot> snapshot = weak.lock()) {
      for (const auto& server : snapshot->known) used.insert(server.get());
    }
  }
  std::erase_if(monitors_,
                [&used](const auto& entry) { return entry.first->is_retired = !used.contains(entry.first); });
}

}  // namespace mcring
