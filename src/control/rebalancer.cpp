#include "control/rebalancer.h"

#include "backend/internal_call.h"
#include "control/aliases.h"
#include "control/key_mover.h"
#include "telemetry/log.h"
#include "topology/route_edits.h"

namespace mcring {
namespace {

constexpr size_t kSourcesAtOnce = 4;
constexpr size_t kBatchKeys = 64;
constexpr size_t kBatchBytes = memory::kMiB;
// Each step of the brake halves a batch, and adds this to the pause after it.
constexpr Duration kPausePerBrake = 1ms;
constexpr size_t kMostStuck = 100'000;
constexpr Duration kTimeForStuck = 2s;
constexpr size_t kMostNotes = 20;
constexpr Duration kLookEvery = 20ms;
constexpr Duration kRetryAfter = 5s;
constexpr Duration kLongestBackOff = 1min;

// Chooses the keys that belong on another server than `source`, and those that may be old where they belong.
// With replicas it chooses every key, since another of its copies may be missing. It also chooses those that
// belong to another pool.
KeyFilter filter_for(const PoolSnapshot& snapshot, const Server& source,
                     std::shared_ptr<const DepartingKeys> departing) {
  std::vector<bool> is_source;
  for (const auto& server : snapshot.servers)
    is_source.push_back(snapshot.copies == 1 && server->is_alias_of(source));
  const auto gains = snapshot.gains.find(&source);
  return
      [placement = snapshot.placement, is_source, address = source.address, departing = std::move(departing),
       gains = gains == snapshot.gains.end() ? Gains() : *gains->second](std::string_view key) {
        if (!protocol::can_be_named(key) || key.starts_with(kInternalPrefix)) return false;
        const DepartingKeys::Verdict verdict = departing->judge(key);
        return !verdict.ways.empty() || (verdict.is_own && (!is_source[placement->owner(key)] ||
                                                            fence_of(gains, address, key) != nullptr));
      };
}

}  // namespace

void Rebalancer::set_pool(std::shared_ptr<const PoolView> pool) {
  pool_ = std::move(pool);
  // In a cluster the windows are closed some views later.
  const PoolSnapshot& snapshot = pool_->snapshot();
  scanned_ &= snapshot.agreed && !snapshot.agreed->is_swept && !is_interrupted();
  leaves_shared_server_ = false;
  if (topology_.routes->is_empty()) return;
  std::set<std::string> removed;
  for (const auto& server : snapshot.removed()) removed.insert(server->address.text());
  const auto is_removed = [&removed](const auto& server) { return removed.contains(server->address.text()); };
  for (const auto& other : topology_) {
    // The pool that this one warms from gets its deletes.
    leaves_shared_server_ |=
        !removed.empty() &&
        other->settings.name != topology_.routes->present.warm_from(snapshot.settings.name) &&
        std::ranges::any_of(other->servers, is_removed);
  }
}

WindowPolicy Rebalancer::window_policy() const {
  if (scanned_) return WindowPolicy::scanned;
  if (leaves_shared_server_) return WindowPolicy::shared;
  return is_running() && is_whole_run() ? WindowPolicy::stay : WindowPolicy::expire;
}

// Further edits of the routes wait while the most windows are open. Servers that have left the file may be in
// other use, so their keys are moved only if the settings ask for that.
bool Rebalancer::holds_up_a_window() const {
  const routing::History& routes = *topology_.routes;
  const config::Pool& settings = pool_->settings();
  if (routes.windows.empty() || !routes.windows[0].is_readable || pool_->state().handed_over == routes.edits)
    return false;
  const bool is_due = in_milliseconds(pool_->now()) >= routes.windows[0].due ||
                      routes.windows.size() == routing::kMostWindows;
  return (settings.rebalance || (is_due && !settings.is_released)) &&
         routes.sources().contains(settings.name);
}

void Rebalancer::tick() {
  const PoolSnapshot& snapshot = pool_->snapshot();
  if (is_running() || (snapshot.agreed && !is_leading_)) return;
  if (holds_up_a_window() && snapshot.has_owners() && pool_->now() >= progress_.ended + back_off_)
    return begin(false, true);
  if ((!snapshot.settings.rebalance && !leaves_shared_server_) || snapshot.previous_rings.empty()) return;
  const auto is_back = [](const auto& server) { return server->was_skipped && !server->is_ejected(); };
  const auto& [edits, state, ended] = last_real_run_;
  const bool can_finish = state == State::done && std::ranges::any_of(snapshot.removed(), is_back);
  const bool can_retry = state == State::failed && pool_->now() >= ended + kRetryAfter;
  if (snapshot.edits != edits || can_finish || can_retry) start(false);
}

std::string Rebalancer::start(bool dry_run) {
  const PoolSnapshot& snapshot = pool_->snapshot();
  if (is_running() && !dry_run) only_windows_ = false;
  if (is_running())
    return dry_run == progress_.dry_run && !stopping_
               ? ""
               : "another rebalance is under way; try again when it has ended";
  if (!snapshot.placement) return "it has no servers yet";
  if (!snapshot.has_owners()) return "it places keys at random, so they have no server to move to";
  begin(dry_run, false);
  return {};
}

void Rebalancer::begin(bool dry_run, bool only_windows) {
  stopping_ = false;
  only_windows_ = only_windows;
  progress_ = {.state = State::running, .dry_run = dry_run, .started = pool_->now()};
  post();
  pool_->context().tasks.spawn(run(shared_from_this()));
}

void Rebalancer::note_handover() {
  pool_->state().handed_over = route_edits_;
  const std::string& name = pool_->settings().name;
  for (const std::string& warmed : pools_warmed_by(*topology_.routes, name)) {
    if (only_windows_) break;
    const std::string_view source = topology_.routes->present.warm_from(warmed);
    progress_.notes.push_back(fmt::format("pool {} has all the items of pool {}{}", warmed, name,
                                          source == name ? ", so its warm_from line can go" : ""));
  }
}

Task<> Rebalancer::learn_usual_latency() {
  Scheduler& scheduler = pool_->scheduler();
  pace_ = {latencies_of(pool_->state()), scheduler.now()};
  while (!progress_.dry_run && !stopping_ &&
         !pace_.learn_usual(latencies_of(pool_->state()), scheduler.now()))
    co_await Sleep(scheduler, kLookEvery);
}

Task<> Rebalancer::run(std::shared_ptr<Rebalancer> /*self*/) {
  Scheduler& scheduler = pool_->scheduler();
  const std::string name = pool_->settings().name;
  if (!progress_.dry_run) log::notice("pool {}: rebalancing", name);
  co_await learn_usual_latency();
  bool succeeded = false;
  do {
    // Other proxies may be storing keys on their former owners until then.
    while ((!pool_->snapshot().is_calm() || topology_.routes->stage != Stage::settled) && !stopping_)
      co_await Sleep(scheduler, kLookEvery);
    std::tie(edits_, route_edits_, was_only_windows_) =
        std::tuple(pool_->snapshot().edits, topology_.routes->edits, only_windows_);
    departing_ = std::make_shared<DepartingKeys>(pools_, topology_, pool_->snapshot(), only_windows_);
    succeeded = co_await pass();
    if (!succeeded || is_interrupted() || progress_.dry_run) continue;
    note_handover();
    if (only_windows_) continue;
    const std::shared_ptr<const PoolView> before = pool_;
    const AgreedLayout* agreed = before->snapshot().agreed.get();
    for (scanned_ = agreed == nullptr || !agreed->is_swept; scanned_ && !stopping_;)
      co_await Sleep(scheduler, kLookEvery);
    if (std::exchange(scanned_, false)) break;  // The run was stopped before the windows had closed.
    for (const auto& server : before->snapshot().removed()) {
      progress_.notes.push_back(
          server->title() + " may be switched off" +
          (server->was_skipped ? ", but not put to other use until the handover has ended" : ""));
    }
  } while (is_interrupted() && !stopping_);

  progress_.state = stopping_ ? State::stopped : succeeded ? State::done : State::failed;
  progress_.ended = scheduler.now();
  post();
  if (progress_.dry_run) co_return;
  back_off_ = progress_.state == State::done ? 0s : std::clamp<Duration>(2 * back_off_, 1s, kLongestBackOff);
  if (!only_windows_) last_real_run_ = {edits_, progress_.state, progress_.ended};
  log::write(progress_.state == State::failed ? log::Level::warning : log::Level::notice,
             fmt::format("pool {}: rebalance {}: moved {} keys and deleted {} leftovers", name,
                         RebalanceProgress::kStateNames[static_cast<size_t>(progress_.state)],
                         progress_.keys_moved, progress_.keys_deleted));
}

Task<bool> Rebalancer::pass() {
  const std::shared_ptr<const PoolView> pool = pool_;
  const PoolSnapshot& snapshot = pool->snapshot();
  progress_.sources_listed = progress_.sources_done = 0;
  if (progress_.dry_run) progress_.keys_moved = progress_.bytes_moved = progress_.keys_deleted = 0;
  // What an interrupted pass has really moved or deleted will not be listed again.
  progress_.keys_found = progress_.keys_done = progress_.keys_moved + progress_.keys_deleted;
  progress_.notes.clear();
  if (!snapshot.has_owners()) co_return false;

  // A change that began under an earlier ring could still put a key on a server after its scan, so the scan
  // waits for those.
  Context& context = pool->context();
  for (const uint64_t generation = pool->locks().begin_generation();
       pool->locks().has_locks_before(generation);) {
    co_await Sleep(context.scheduler, kLookEvery);
    if (is_interrupted()) co_return false;
  }

  std::vector<uint32_t> sources;
  std::set<const Server*> seen;
  for (uint32_t i = 0; i < snapshot.known.size(); ++i) {
    Server& server = pool->server(i);
    const bool is_out = server.is_ejected();
    if (is_whole_run()) server.was_skipped = is_out;
    // A server that came back with keys of another pool would be read, once they have returned to this one.
    if (is_out && (i < snapshot.servers.size() || departing_->may_exist()))
      co_return fail(server, "it is out; run this again when it is back, or remove it");
    if (is_out) {
      fail(server, "it is out, so its keys are left behind");
    } else if (seen.insert(&server).second) {
      sources.push_back(i);
    }
  }
  progress_.sources = sources.size();
  if (is_whole_run()) {
    const bool are_compared = co_await find_aliases(pool);
    if (!are_compared)
      co_return fail("pool " + snapshot.settings.name,
                     "a server does not answer, or is full; run this again");
  }
  bool succeeded = true;
  TaskGroup lanes(context.scheduler);
  for (size_t i = 0; i < kSourcesAtOnce; ++i) lanes.spawn(scan_sources(pool, sources, succeeded));
  co_await lanes;
  co_return succeeded;
}

Task<> Rebalancer::scan_sources(std::shared_ptr<const PoolView> pool, std::vector<uint32_t>& sources,
                                bool& succeeded) {
  while (!sources.empty() && !is_interrupted()) {
    const uint32_t source = sources.back();
    sources.pop_back();
    const Time began = pool->now();
    Task<bool> task =
        is_whole_run() ? scan_with_lease(*pool, source) : scan(*pool, pool->server(source), nullptr);
    bool scanned = co_await task;
    if (scanned && !progress_.dry_run &&
        (source >= pool->snapshot().servers.size() || departing_->may_exist()))
      scanned = co_await await_repair(pool->server(source));
    if (scanned && is_whole_run() && !is_interrupted()) pool->server(source).leftovers.on_emptied(began);
    succeeded &= scanned;
    progress_.sources_done += scanned ? 1 : 0;
    post();
  }
}

Task<bool> Rebalancer::scan_with_lease(const PoolView& pool, uint32_t source) {
  ScanLease lease(pool.backends()[source], pool.snapshot().placement->fingerprint() + pool.snapshot().copies);
  // Another proxy knows nothing of this one's fences and routes, so its scan may leave keys.
  const bool trusts_others = !pool.server(source).leftovers.has_fences() && topology_.routes->is_empty();
  ScanLease::Answer answer = co_await lease.ask_for(trusts_others);
  while (answer == ScanLease::Answer::busy) {
    co_await pause_until(pool.now() + 10 * kLookEvery, nullptr);
    if (is_interrupted()) co_return false;
    answer = co_await lease.ask_for(trusts_others);
  }
  if (answer == ScanLease::Answer::failed) co_return fail(pool.server(source), "it does not answer");
  if (answer == ScanLease::Answer::done) {
    ++progress_.sources_listed;
    log::notice("{} has been walked by another proxy", pool.server(source).title());
    co_return true;
  }
  const bool scanned = co_await scan(pool, pool.server(source), &lease);
  co_await lease.give_back(scanned);
  co_return scanned;
}

// A removed server's ledger is dropped when its window closes, so it has to be worked off first, whichever
// proxy scanned the server.
Task<bool> Rebalancer::await_repair(const Server& removed) {
  while (removed.repair.has_pending()) {
    co_await Sleep(pool_->scheduler(), kLookEvery);
    if (is_interrupted()) co_return false;
    if (removed.is_ejected()) co_return fail(removed, "it was ejected meanwhile; run this again");
  }
  co_return true;
}

Task<bool> Rebalancer::scan(const PoolView& pool, const Server& source, ScanLease* lease) {
  Scheduler& scheduler = pool.scheduler();
  if (constexpr auto kNeeded = protocol::Feature::copying; !source.capabilities.has(kNeeded))
    co_return fail(source,
                   "moving keys needs memcached " + protocol::text_of(first_with(kNeeded)) + " or later");
  // A listing cannot be slowed, so with the brake on they take turns.
  while (listings_.use_count() > 1 && brake_now() > 0 && !is_interrupted())
    co_await pause_until(scheduler.now() + kLookEvery, lease);
  std::shared_ptr<bool> turn = listings_;
  const std::unique_ptr<KeyListing> listing =
      list_keys_(source, filter_for(pool.snapshot(), source, departing_));
  KeyListing::Status status;
  while (!status.is_complete) {
    co_await pause_until(scheduler.now() + kLookEvery, lease);
    status = listing->status();
    if (is_interrupted()) co_return false;
    if (!status.error.empty()) co_return fail(source, "cannot list its keys: " + status.error);
  }
  turn.reset();
  ++progress_.sources_listed;
  progress_.keys_found += status.keys;

  bool succeeded = true;
  std::vector<KeyListing::Entry> stuck;
  for (Time due = scheduler.now(); !is_interrupted();) {
    // At a low rate the batches are small too, so that they come evenly.
    const size_t rate = pool_->settings().rebalance_rate;
    const int brake = brake_now();
    const std::vector<KeyListing::Entry> batch =
        listing->take(kBatchKeys >> brake, std::min(kBatchBytes >> brake, rate / 20));
    if (const std::string error = listing->status().error; !error.empty())
      co_return fail(source, "cannot list its keys: " + error);
    if (batch.empty()) {
      const bool retried = co_await retry_stuck(source, stuck, lease);
      succeeded &= retried;
      if (is_interrupted()) break;
      co_return succeeded ||
          fail(source, "some keys could not be moved, since a server failed or is full; run this again");
    }
    const bool moved = co_await move_batch(source, batch, stuck.size() < kMostStuck ? &stuck : nullptr);
    succeeded &= moved;
    if (!moved && (source.is_ejected() || pool_->snapshot().servers_up() < pool_->snapshot().servers.size()))
      co_return fail(source, "a server was ejected meanwhile; run this again");

    size_t bytes = 0;
    for (const KeyListing::Entry& entry : batch) bytes += progress_.dry_run ? 0 : entry.bytes;
    due = std::max(due + std::chrono::duration_cast<Duration>(1.0s * static_cast<double>(bytes) /
                                                              static_cast<double>(rate)),
                   scheduler.now() + 1ns + brake * kPausePerBrake);
    co_await pause_until(due, lease);
  }
  co_return false;
}

// An item in its last second may be a lock, and one that is being recached is about to be replaced. Both are
// given time to end by themselves.
Task<bool> Rebalancer::retry_stuck(const Server& source, std::span<const KeyListing::Entry> stuck,
                                   ScanLease* lease) {
  if (!stuck.empty()) co_await pause_until(pool_->now() + kTimeForStuck, lease);
  bool succeeded = true;
  while (!stuck.empty() && !is_interrupted()) {
    const size_t count = std::min(stuck.size(), kBatchKeys);
    const bool moved = co_await move_batch(source, stuck.first(count), nullptr);
    succeeded &= moved;
    stuck = stuck.subspan(count);
  }
  co_return succeeded;
}

Task<bool> Rebalancer::move_batch(const Server& source, std::span<const KeyListing::Entry> batch,
                                  std::vector<KeyListing::Entry>* stuck) {
  Moved moved;
  if (progress_.dry_run) {
    for (const KeyListing::Entry& entry : batch) {
      const KeyAction action =
          !departing_->judge(entry.key).ways.empty()
              ? KeyAction::moves
              : action_for(pool_->snapshot(), source, pool_->snapshot().locations_of(entry.key));
      moved.keys += action == KeyAction::moves ? 1 : 0;
      moved.bytes += action == KeyAction::moves ? entry.bytes : 0;
      moved.leftovers += action == KeyAction::leftover ? 1 : 0;
    }
  } else {
    const std::shared_ptr<const PoolView> pool = pool_;
    const std::shared_ptr<const DepartingKeys> departing = departing_;
    TaskGroup keys(pool_->scheduler());
    for (const KeyListing::Entry& entry : batch)
      keys.spawn(departing->hand_over(*pool, source, entry.key, departing->judge(entry.key), stuck == nullptr,
                                      moved));
    co_await keys;
    for (size_t i = 0; stuck != nullptr && i < moved.stuck.size(); ++i) stuck->push_back({moved.stuck[i], 0});
    pool_->tally().add(PoolStat::rebalanced_keys, moved.keys);
    pool_->tally().add(PoolStat::rebalanced_bytes, moved.bytes);
  }
  progress_.keys_done += batch.size() - moved.stuck.size();
  progress_.keys_moved += moved.keys;
  progress_.bytes_moved += moved.bytes;
  progress_.keys_deleted += moved.leftovers;
  post();
  co_return moved.failures == 0;
}

Task<> Rebalancer::pause_until(Time due, ScanLease* lease) {
  Scheduler& scheduler = pool_->scheduler();
  while (scheduler.now() < due && !is_interrupted()) {
    co_await Sleep(scheduler, std::min(due - scheduler.now(), 5 * kLookEvery));
    if (lease != nullptr) co_await lease->keep();
  }
}

bool Rebalancer::fail(const std::string& subject, std::string_view why) {
  if (progress_.notes.size() < kMostNotes)
    log::warning("{}", progress_.notes.emplace_back(fmt::format("{}: {}", subject, why)));
  return false;
}

}  // namespace mcring
