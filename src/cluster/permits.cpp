#include "cluster/permits.h"

#include "backend/call_group.h"
#include "pool/multi_copy.h"
#include "telemetry/log.h"

namespace mcring::cluster {
namespace {

bool has_same_locations(const PoolSnapshot& a, const PoolSnapshot& b, std::string_view key) {
  return std::ranges::equal(
      a.locations_of(key), b.locations_of(key), [&](const Location& one, const Location& other) {
        return one.role == other.role && a.known[one.target.owner] == b.known[other.target.owner] &&
               a.known[one.target.server_or_owner()] == b.known[other.target.server_or_owner()] &&
               one.target.server.has_value() == other.target.server.has_value();
      });
}

// Returns the keys that are not yet deleted.
Task<std::vector<std::string>> delete_everywhere(std::shared_ptr<const PoolView> pool,
                                                 std::vector<std::string> keys) {
  constexpr size_t kAtOnce = 64;
  std::vector<std::string> left;
  for (size_t first = 0; first < keys.size(); first += kAtOnce) {
    std::vector<Call> calls(std::min(kAtOnce, keys.size() - first));
    CallGroup group(pool->context());
    for (size_t i = 0; i < calls.size(); ++i) {
      calls[i].request = protocol::deletion_of(keys[first + i]);
      group.expect(calls[i]);
      send_multi_copy(*pool, calls[i], nullptr);
    }
    co_await group;
    for (const Call& call : calls) {
      pool->state().versions.on_change(call.request.key);
      if (!call.succeeded()) left.emplace_back(call.request.key);
    }
  }
  co_return left;
}

}  // namespace

void Permits::set_topology(const Topology& topology) {
  auto before = std::exchange(permits_, {});
  for (const auto& snapshot : topology) {
    if (!snapshot->agreed) continue;
    auto old = before.extract(snapshot->state.get());
    Permit& permit = permits_[snapshot->state.get()];
    if (old) permit = std::move(old.mapped());
    permit.is_granted &= old && permit.snapshot->settings.name == snapshot->settings.name;
    permit.snapshot = snapshot;
  }
  for (const auto& [state, permit] : before) permit.snapshot->state->lease.end();
}

void Permits::grant(const std::set<std::string>& pools) {
  for (auto& [state, permit] : permits_) permit.is_granted = pools.contains(permit.snapshot->settings.name);
}

void Permits::withdraw() { grant({}); }

void Permits::update(Time until, Time alone_until) {
  for (auto& [state, permit] : permits_) {
    LeaseState& lease = permit.snapshot->state->lease;
    if (permit.is_granted && seat_.now() < until) {
      lease.extend(until);
      if (permit.alone_with)
        tasks_.spawn(make_up(std::exchange(permit.alone_with, nullptr), lease.take_notes()));
    }
    const bool is_alone = seat_.now() < alone_until;
    lease.serve_alone_until(is_alone ? alone_until : Time::min());
    if (is_alone && !permit.alone_with) permit.alone_with = permit.snapshot;
  }
}

void Permits::end_all() {
  withdraw();
  for (const auto& [state, permit] : permits_) permit.snapshot->state->lease.end();
}

bool Permits::all_hold() const {
  return std::ranges::all_of(permits_,
                             [this](const auto& entry) { return entry.first->lease.holds(seat_.now()); });
}

bool Permits::all_serve() const {
  return std::ranges::all_of(permits_, [this](const auto& entry) {
    return entry.first->lease.access(seat_.now()) != LeaseState::Access::denied;
  });
}

// A key whose locations are as they were has been changed where the others read it.
Task<> Permits::make_up(std::shared_ptr<const PoolSnapshot> then, LeaseState::Notes notes) {
  constexpr int kMostRounds = 30;
  const std::shared_ptr<const PoolSnapshot> now = permits_.at(then->state.get()).snapshot;
  const std::string& name = now->settings.name;
  if (now->edits == then->edits && now->agreed->servers == then->agreed->servers &&
      now->stage == then->stage && now->placement == then->placement)
    co_return;
  if (!notes.is_complete) {
    log::error(
        "pool {}: more keys were changed without contact than repair.max_size can record, and other members "
        "may read old values of them; flush the pool",
        name);
  }
  std::vector<std::string> keys;
  for (const std::string& key : notes.keys) {
    if (!has_same_locations(*then, *now, key)) keys.push_back(key);
  }
  if (keys.empty()) co_return;
  log::warning("pool {}: deleting {} keys that were changed while the cluster went on without this member",
               name, keys.size());
  const std::shared_ptr<const PoolView> view = seat_.rollout.view_of(*now);
  for (int round = 0; round < kMostRounds && !keys.empty(); ++round) {
    if (round > 0) co_await Sleep(seat_.context.scheduler, now->settings.probe_interval);
    keys = co_await delete_everywhere(view, std::move(keys));
  }
  if (!keys.empty())
    log::error("pool {}: {} of those keys could not be deleted, and may be stale", name, keys.size());
}

}  // namespace mcring::cluster
