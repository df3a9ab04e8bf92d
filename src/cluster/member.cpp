#include "cluster/member.h"

#include "telemetry/log.h"
#include "topology/route_edits.h"

namespace mcring::cluster {
namespace {

using Is = Etcd::Condition::Field;

const Etcd::Entry* entry_of(const Etcd::Result& result, const std::string& key) {
  const auto found = std::ranges::find(result.entries, key, &Etcd::Entry::key);
  return found == result.entries.end() ? nullptr : &*found;
}

// For a proxy that stops without having joined. The others will never hear of it.
void warn_of_unshared_ledgers(const Topology& topology) {
  for (const auto& pool : topology) {
    for (const auto& server : pool->known) {
      if (!pool->agreed || !server->repair.has_pending()) continue;
      log::error(
          "{} has missed changes that only this proxy knows of, since it never reached etcd; start it again "
          "with its state_dir before the server returns, or else flush the server",
          server->title());
    }
  }
}

}  // namespace

Member::Member(Seat seat, Host host)
    : seat_(std::move(seat)),
      host_(std::move(host)),
      status_{.name = seat_.settings.name, .member = seat_.name} {}

void Member::recall(std::string_view view) {
  try {
    view_ = reader_.view(view);
  } catch (const Unreadable& error) {
    log::warning("state_dir: the cluster's last view {}, so it is not used", error.what());
  }
}

void Member::start() {
  seat_.rollout.observe_servers([this] { signal_.notify(); });
  lease_.start();
  tasks_.spawn(run());
  tasks_.spawn(tend_arrears());
}

// Until the leader has added a new pool to the view, it goes by this member's file.
routing::History Member::routes_to_serve() const {
  routing::History routes = view_.routes;
  routes.shift_times(in_milliseconds(seat_.now()) - seat_.unix_milliseconds());
  for (const auto& [name, own] : asked_routes_) {
    if (!view_.pools.contains(name) && !routes.present.contains(name)) routes.add_pool(name, own);
  }
  return routes;
}

Planner::Cluster Member::begin_rollout(const config::Config& file) {
  seat_.file = file;
  asked_routes_ = routing::routes_of(file);
  Planner::Cluster cluster{
      {}, seat_.unix_milliseconds(), std::make_shared<routing::History>(routes_to_serve())};
  rolling_out_ = {view_text_.empty() ? 0 : view_.number, registration_, routing_};
  is_rolling_out_ = true;
  const config::Config config =
      with_leaving_pools(file, *cluster.routes, seat_.rollout.topology(),
                         [this](const std::string& name) { return view_.pools.contains(name); });
  auto before = std::exchange(asks_, {});
  for (const config::Pool& pool : config.pools) {
    if (pool.placement.dialect->method == placement::Method::random)
      continue;  // No key has a place to agree on.
    if (!pool.keeps_keys() && !pool.is_leaving) continue;
    Ask& ask = asks_[pool.name] = pool.is_leaving ? Ask() : std::move(before[pool.name]);
    if (auto settings = std::tuple(pool.placement, pool.servers, pool.copies, pool.failover);
        settings != ask.settings && !pool.is_leaving)
      ask = {std::move(settings), pool.servers.empty() ? std::nullopt : std::optional(ring_of(pool))};
    if (const auto agreed = view_.pools.find(pool.name); agreed != view_.pools.end()) {
      cluster.pools[pool.name] = agreed->second;
      if (!view_text_.empty()) rolling_out_.pools.insert(pool.name);
    } else if (ask.ring) {
      cluster.pools[pool.name].ring = *ask.ring;
    }
  }
  for (const auto& pool : seat_.rollout.topology()) {
    if (pool->agreed && !cluster.pools.contains(pool->settings.name)) dropped_.push_back(pool);
  }
  return cluster;
}

void Member::end_rollout() {
  rolling_out_.topology = seat_.rollout.topology();
  is_rolling_out_ = false;
  if (is_leaving_) return;
  permits_.set_topology(rolling_out_.topology);
  update_permits();
  // A view that only names suspects must not wait for the changes that are stuck on them.
  const bool has_same_routes = finishing_.empty() && applied_.routing == rolling_out_.routing &&
                               applied_.registration == rolling_out_.registration &&
                               applied_.pools == rolling_out_.pools;
  finishing_.clear();
  finishing_.spawn(finish_changes(rolling_out_, has_same_routes));
}

// Every change from before the rollout holds a key's lock by now: see Route::adopt().
Task<> Member::finish_changes(Applied applied, bool has_same_routes) {
  std::vector<std::pair<KeyLocks*, uint64_t>> generations;
  for (const auto& pool : applied.topology) {
    if (pool->agreed && !has_same_routes)
      generations.emplace_back(&pool->state->locks, pool->state->locks.begin_generation());
  }
  const auto are_finished = [&generations] {
    return std::ranges::none_of(
        generations, [](const auto& entry) { return entry.first->has_locks_before(entry.second); });
  };
  co_await poll_until(seat_.context.scheduler, Duration::max(), are_finished);
  applied_ = std::move(applied);
  if (applied_.registration == registration_ && is_registered_ && is_view_stored_)
    permits_.grant(applied_.pools);
  update_permits();
  signal_.notify();
}

Task<> Member::run() {
  for (uint64_t saved = 0;;) {
    if (!unreadable_.empty()) {
      co_await lease_.give_up();
      co_await Sleep(seat_.context.scheduler, seat_.settings.lease);
      if (co_await check_view()) lease_.start();
    } else if (lease_.id() == 0) {
      leader_.reset();
    } else if (!watch_ || !is_registered_) {
      co_await register_self();
    } else if (!is_view_stored_) {
      co_await restore_view();
    } else {
      if (std::string text = encode(record()); text != record_text_)
        co_await write_record(std::move(text), false);
      co_await tend_leadership();
      if (std::exchange(saved, view_.number) != view_.number) host_.save_view(view_text_);
    }
    update_permits();
    // The end of a repair gives no signal, and holds up a step.
    const bool is_repairing = std::ranges::any_of(
        applied_.topology, [](const auto& pool) { return pool->agreed && pool->agreed->has_returning; });
    co_await signal_.until(seat_.now() + seat_.tick() / (is_repairing ? 5 : 1));
  }
}

Task<> Member::tend_arrears() {
  for (;;) {
    co_await arrears_.tend(applied_.topology, applied_.view);
    if (const auto count = std::ssize(dropped_); count > 0 && !is_rolling_out_) {
      const bool are_left = co_await arrears_.leave_all(dropped_);
      if (are_left) dropped_.erase(dropped_.begin(), dropped_.begin() + count);
    }
    for (const auto& pool : applied_.topology) {
      for (const auto& server : pool->known) {
        if (server->leftovers.has_fences()) server->leftovers.drop_unused_fences();
      }
    }
    co_await Sleep(seat_.context.scheduler, seat_.tick());
  }
}

// This also takes up the watch again, under the same lease or another.
Task<> Member::register_self() {
  // A member that was expelled for a change that does not end would be expelled again.
  if (!is_registered_ && (is_rolling_out_ || !finishing_.empty())) co_return;
  const Etcd::LeaseId lease = lease_.id();
  const Time sent = seat_.now();
  std::optional<Etcd::Result> result;
  bool may_register = is_registered_;
  if (!may_register) may_register = co_await check_view();
  if (may_register && lease != lease_.id()) co_return;
  if (may_register) result = co_await write_record(encode(record()), true);
  failures_.count(result.has_value(), sent);
  if (!result) lease_.renew_now();
  if (!failures_.are_telling()) signal_.notify();
  if (!result || !result->succeeded || lease != lease_.id()) co_return;

  if (!std::exchange(is_registered_, true)) ++registration_;
  lease_.on_registered(sent, result->revision);
  const auto on_end = [this] {
    watch_.reset();
    signal_.notify();
  };
  watch_ =
      seat_.etcd.watch(seat_.keys.shared(), result->revision, {std::bind_front(&Member::take, this), on_end});
  std::vector<Etcd::Entry> entries;
  for (const std::string& key : {seat_.keys.view(), seat_.keys.leader()}) {
    const Etcd::Entry* entry = entry_of(*result, key);
    entries.push_back(entry != nullptr ? *entry : Etcd::Entry{key});
  }
  take(entries);
}

// The condition keeps a write that was given up from landing after a later one.
Task<std::optional<Etcd::Result>> Member::write_record(std::string text, bool registers) {
  const std::string key = seat_.keys.records() + seat_.id;
  Etcd::Txn txn;
  txn.conditions.push_back({key, Is::modified, record_revision_});
  txn.puts.push_back({key, text});
  txn.reads.push_back({key});
  if (registers) {
    txn.puts.push_back({seat_.keys.leases() + seat_.id, encode(Alive()), lease_.id()});
    txn.reads.push_back({seat_.keys.shared(), true});
  }
  record_text_.clear();
  std::optional<Etcd::Result> result = co_await seat_.commit(std::move(txn));
  if (!result) co_return result;
  const Etcd::Entry* stored = entry_of(*result, key);
  record_revision_ = stored != nullptr ? stored->modified : 0;
  if (stored == nullptr) lose_registration();
  if (result->succeeded) record_text_ = std::move(text);
  if (!result->succeeded) signal_.notify();
  co_return result;
}

Record Member::record() const {
  Record record{seat_.name, std::chrono::ceil<config::Duration>(lease_.ttl()), applied_.view};
  for (const auto& pool : applied_.topology) {
    if (asks_.contains(pool->settings.name)) record.pools[pool->settings.name] = vote_on(*pool);
  }
  for (const auto& pool : dropped_) record.pools[pool->settings.name].owes = true;
  for (const auto& [name, own] : asked_routes_)
    record.routes[name] = {
        own->id, !view_text_.empty() && view_.routes.present.id_of(name) == own->id ? nullptr : own};
  return record;
}

Vote Member::vote_on(const PoolSnapshot& pool) const {
  Vote vote{.is_leaving = pool.settings.is_leaving,
            .is_released = pool.settings.is_released,
            .handed_over = pool.state->handed_over};
  if (const std::optional<AgreedRing>& ring = asks_.at(pool.settings.name).ring) {
    const auto agreed = view_.pools.find(pool.settings.name);
    vote.ring_id = ring->id;
    if (view_text_.empty() || agreed == view_.pools.end() || agreed->second.ring.id != ring->id)
      vote.ring = ring;
  }
  if (!pool.agreed) return vote;
  std::set<std::string> unreachable;
  for (const auto& server : pool.known) {
    if (server->health.is_ejected()) unreachable.insert(server->address.text());
  }
  vote.unreachable.assign(unreachable.begin(), unreachable.end());
  vote.owes = arrears_.are_owed(pool, applied_.view);
  const WindowPolicy policy = seat_.rollout.window_policy_of(*pool.state);
  vote.is_rebalancing = policy != WindowPolicy::expire && policy != WindowPolicy::unsaved;
  if (policy == WindowPolicy::scanned) vote.swept = pool.edits;
  return vote;
}

void Member::take(const std::vector<Etcd::Entry>& entries) {
  for (const Etcd::Entry& entry : entries) {
    if (entry.key == seat_.keys.view()) take_view(entry);
    if (entry.key == seat_.keys.leader()) take_leader(entry);
  }
  signal_.notify();
  if (is_view_stored_ && (rolling_out_.view != view_.number || rolling_out_.registration != registration_))
    host_.roll_out();
}

void Member::take_leader(const Etcd::Entry& entry) {
  leader_key_ = entry.is_deleted() ? std::nullopt : std::optional(entry);
  try {
    status_.roll = entry.is_deleted() ? Roll() : Reader::roll(entry.value);
  } catch (const Unreadable&) {
    status_.roll = {.leader = "a member whose reports this one cannot read"};
  }
}

Task<> Member::tend_leadership() {
  if (!is_registered_) co_return;  // Without a lease, the leader's key would be there for ever.
  const bool has_key = leader_key_ && leader_key_->lease == lease_.id();
  const Etcd::Revision term = has_key ? leader_key_->created : 0;
  if (leader_ && leader_->wants_to_resign()) {
    log::notice("cluster {}: leaving the lead to another member", status_.name);
    resigned_term_ = leader_->term();
    next_campaign_ = seat_.now() + seat_.settings.lease;
  }
  if (leader_ && (leader_->term() != term || term == resigned_term_)) leader_.reset();
  if (has_key && term != resigned_term_ && !leader_) {
    log::notice("cluster {}: this proxy is the leader", status_.name);
    leader_.emplace(seat_, term, lease_.id(), status_.expulsions);
  }
  for (const auto& pool : seat_.rollout.topology())
    seat_.rollout.rebalancer_of(*pool).set_leading(leader_.has_value());

  Etcd::Txn txn;
  txn.conditions.push_back({seat_.keys.leader(), Is::created, term});
  if (has_key && term == resigned_term_) {
    txn.deletes.push_back({seat_.keys.leader()});
  } else if (!leader_key_ && seat_.now() >= next_campaign_) {
    txn.puts.push_back({seat_.keys.leader(), encode(Roll{.leader = seat_.name}), lease_.id()});
    next_campaign_ = seat_.now() + seat_.tick();
  } else {
    co_return;
  }
  co_await seat_.commit(std::move(txn));
}

void Member::lose_registration() {
  is_registered_ = false;
  lease_.forget_registration();
  ++registration_;
  permits_.withdraw();
  signal_.notify();
}

void Member::on_lease_change() {
  if (is_registered_ && !lease_.is_registered()) lose_registration();
  if (lease_.id() == 0) failures_ = {};  // etcd has answered, and what it said explains them.
  update_permits();
  if (!is_registered_ || !watch_) signal_.notify();
}

std::vector<Etcd::Condition> Member::expectations() const {
  return {{seat_.keys.view(), Is::modified, view_revision_},
          {seat_.keys.leader(), Is::modified, leader_key_ ? leader_key_->modified : 0}};
}

void Member::update_permits() {
  if (!unreadable_.empty()) permits_.end_all();
  // The leader waits for a lease after etcd is back. That is time to rejoin without failing a request, but
  // after a pause the others may have moved on.
  const bool may_serve_alone =
      unreadable_.empty() && seat_.settings.on_lost_contact == config::OnLostContact::serve;
  const Time failed = std::max(lease_.failures().latest(), failures_.latest());
  if (failed != Time::min() || permits_.all_hold()) etcd_failed_ = failed;
  permits_.update(lease_.until(), may_serve_alone ? etcd_failed_ + seat_.settings.lease : Time::min());
  update_contact();
}

Task<bool> Member::leave() {
  is_leaving_ = true;
  tasks_.clear();
  finishing_.clear();
  leader_.reset();
  watch_.reset();
  lease_.stop();
  permits_.end_all();
  // One request may fail only because etcd is choosing a leader.
  bool has_left = record_revision_ == 0 && !is_registered_ && view_text_.empty();
  if (has_left) warn_of_unshared_ledgers(seat_.rollout.topology());
  for (int tries = 0; tries < 3 && !has_left; ++tries) {
    Topology pools = seat_.rollout.topology();
    pools.insert(pools.end(), dropped_.begin(), dropped_.end());
    const bool are_left = co_await arrears_.leave_all(std::move(pools));
    if (!are_left) continue;
    Etcd::Txn txn;
    txn.deletes.push_back({seat_.keys.records() + seat_.id});
    txn.deletes.push_back({seat_.keys.leases() + seat_.id});
    const std::optional<Etcd::Result> result = co_await seat_.commit(std::move(txn));
    has_left = result.has_value();
  }
  if (has_left) co_await lease_.give_up();
  co_return has_left;
}

}  // namespace mcring::cluster
