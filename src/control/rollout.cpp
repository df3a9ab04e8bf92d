#include "control/rollout.h"

namespace mcring {

Rollout::Rollout(Context& context, const Dial& dial, ListKeys list_keys, Pin pin, StateKeeper* keeper,
                 size_t ring_memory)
    : context_(context),
      dial_(dial),
      pin_(std::move(pin)),
      keeper_(keeper),
      maintenance_(context, dial, std::move(list_keys)),
      planner_{context.process.threads(),
               [this](Server& server) {
                 // The server may have been retired by the time that the control thread gets to this.
                 context_.scheduler.submit([this, key = &server] {
                   if (monitors_.contains(key)) monitors_.at(key).start();
                   if (keeper_ != nullptr) keeper_->on_server_changed();
                   if (observer_) observer_();
                 });
               },
               [this](const PoolState& pool) { return window_policy_of(pool); }, ring_memory,
               keeper != nullptr ? &keeper->journal() : nullptr} {}

void Rollout::recover(const config::Config& config) {
  if (keeper_ != nullptr) topology_.set(keeper_->recover(planner_, config));
}

WindowPolicy Rollout::window_policy_of(const PoolState& pool) const {
  const WindowPolicy policy = maintenance_.window_policy_of(pool);
  const bool is_unsaved = keeper_ != nullptr && keeper_->has_unsaved_rings();
  return is_unsaved && policy != WindowPolicy::scanned ? WindowPolicy::unsaved : policy;
}

// The goal is saved before the first step, and is right for a restart at any moment after that.
void Rollout::plan(const config::Config& config, const Planner::Cluster& cluster) {
  transition_ = planner_.plan(config, topology(), context_.now(), cluster);
  transition_.mark_leftovers(context_.now());
  if (keeper_ != nullptr) keeper_->save(transition_.steps.back());
}

const Transition& Rollout::begin(const config::Config& config, const Planner::Cluster& cluster) {
  plan(config, cluster);
  if (keeper_ != nullptr && keeper_->has_unsaved_rings() && !transition_.closings.empty())
    plan(config, cluster);
  if (keeper_ != nullptr && keeper_->has_unsaved_rings() && !transition_.affected.empty())
    transition_.notices.emplace_back(
        "state_dir cannot take this edit, so its handover stays open; make no other edit until it can");
  // No thread has an earlier step in use, and a recovered pool lacks the settings to be served.
  if (!std::exchange(has_begun_, true))
    transition_.steps.erase(transition_.steps.begin(), transition_.steps.end() - 1);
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
  if (keeper_ != nullptr) keeper_->tick();
  retire_unused_servers();
  return planner_.is_due(topology(), context_.now());
}

void Rollout::monitor_servers_of(const std::shared_ptr<const PoolSnapshot>& snapshot) {
  snapshots_.push_back(snapshot);
  for (const auto& server : snapshot->known) {
    const auto [monitor, is_new] = monitors_.try_emplace(server.get(), context_, server, dial_);
    monitor->second.set_snapshot(snapshot, pin_(*server));
    server->is_retired = false;
    // A server may come with work for its monitor, from a restart or from an earlier time in the pool.
    if (server->is_unlisted || server->is_watched() ||
        (is_new && (server->is_ejected() || server->repair.has_pending() || server->leftovers.has_fences())))
      planner_.wake_monitor(*server);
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
