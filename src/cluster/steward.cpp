#include "cluster/steward.h"

#include "telemetry/log.h"

namespace mcring::cluster {

Timing Steward::timing_of(const AgreedPool& pool, const Poll& poll, const config::Pool& settings) {
  const Time now = seat_.now();
  Timing timing{seat_.unix_milliseconds(), settings.handover_window};
  std::map<std::string, Time> reached;
  for (const std::string& address : pool.in_phase(Phase::out)) {
    if (!poll.is_reached_by_most(address)) continue;
    reached[address] = reached_since_.try_emplace(address, now).first->second;
    if (now >= reached[address] + Duration(seat_.settings.lease) / 2) timing.overdue.insert(address);
  }
  reached_since_ = std::move(reached);

  std::erase_if(overflows_,
                [&pool](const auto& entry) { return !pool.server(entry.first).must_be_emptied(); });
  for (const auto& [address, server] : pool.servers) {
    if (server.must_be_emptied()) overflows_.try_emplace(address, Overflow{now});
  }
  // When a cluster starts or re-forms, the first member to register would be a majority of one.
  timing.may_edit =
      now >= began_ + 10 * seat_.tick() && (poll.wanted() == nullptr || poll.wanted()->id != refused_ring_);
  timing.may_empty = now >= next_emptying_;
  timing.may_note_fences = now >= next_noting_ && settings.keeps_keys() && !settings.is_leaving;

  auto closed_before = std::exchange(closed_at_, {});
  for (const FormerRing& former : pool.former) {
    const std::pair window(former.ring.id, former.ended);
    if (!former.is_readable) closed_at_[window] = closed_before.try_emplace(window, now).first->second;
    const bool is_long_closed = !former.is_readable && now >= closed_at_[window] + marker_life(settings);
    timing.long_closed = is_long_closed ? timing.long_closed + 1 : 0;
  }
  return timing;
}

// A server that is about to join has no Server yet.
std::shared_ptr<Server> Steward::server_at(const PoolSnapshot& snapshot,
                                           const placement::Member& member) const {
  const auto found = std::ranges::find(snapshot.known, member.address, &Server::address);
  if (found != snapshot.known.end()) return *found;
  auto server = std::make_shared<Server>(member.address, snapshot.state, seat_.context.process.threads(),
                                         [](Server&) {});
  server->configure(snapshot.settings, &member);
  server->follow(AgreedServer(), seat_.now());
  return server;
}

Task<Steward::Outcome> Steward::take_turn(View& view, const Poll& poll, std::vector<std::string>& settled) {
  AgreedPool& pool = view.pools.at(name_);
  std::shared_ptr<const PoolSnapshot> snapshot;
  for (const auto& own : seat_.rollout.topology()) {
    if (own->settings.name == name_ && own->agreed) snapshot = own;
  }
  Step step = choose_step(pool, poll, timing_of(pool, poll, snapshot ? snapshot->settings : config::Pool()));
  const bool has_new_suspects = mark_suspects(pool, poll);
  const Outcome otherwise = has_new_suspects ? Outcome::changed : Outcome::unchanged;
  if (step.kind == Step::Kind::none) co_return otherwise;
  if (!snapshot) co_return Outcome::unable;
  const Outcome prepared = co_await prepare(*snapshot, pool, step);
  if (prepared != Outcome::changed) co_return prepared == Outcome::unchanged ? otherwise : prepared;

  // A server that this member cannot reach would only hold the step up, and the members note its fence.
  Servers servers;
  for (const auto& [address, member] : servers_to_survey(pool, step))
    servers.push_back(server_at(*snapshot, member));
  std::erase_if(servers, [](const auto& server) { return server->health.is_ejected(); });
  const Findings findings =
      co_await survey(seat_.context, seat_.dial, std::move(servers), step.kind == Step::Kind::watch);
  const auto is_noted = [](const auto& entry) { return entry.second.cas != Fence::kUnnoted; };
  if (step.kind == Step::Kind::note_fences && std::ranges::none_of(findings, is_noted)) {
    next_noting_ = seat_.now() + seat_.settings.lease;
    co_return otherwise;
  }

  const AgreedPool before = pool;
  take_step(pool, step, findings, view.number + 1, seat_.unix_milliseconds());
  if (step.kind == Step::Kind::watch && encode(view).size() > kMostViewBytes) {
    pool = before;
    log::error("pool {}: the new ring does not fit in etcd beside the earlier ones; run `mcring rebalance`",
               name_);
    refused_ring_ = step.ring.id;
    co_return otherwise;
  }
  for (const std::string& address : before.in_phase(Phase::out)) {
    const bool is_emptied = step.kind == Step::Kind::empty && std::ranges::count(step.servers, address) > 0;
    if (is_emptied || !pool.servers.contains(address)) settled.push_back(address);
  }
  if (step.kind == Step::Kind::drop || step.kind == Step::Kind::sweep) refused_ring_.clear();
  co_return Outcome::changed;
}

// Gives Outcome::changed if the step may be taken, which may then be a smaller one, or another.
Task<Steward::Outcome> Steward::prepare(const PoolSnapshot& snapshot, const AgreedPool& pool, Step& step) {
  if (step.kind != Step::Kind::empty && step.kind != Step::Kind::switch_back) co_return Outcome::changed;
  const auto members = pool.members();
  std::vector<std::string> emptied;
  for (const std::string& address : step.servers) {
    const std::shared_ptr<Server> server = server_at(snapshot, members.at(address));
    if (step.kind == Step::Kind::switch_back) {
      bool is_damaged = false;
      const Outcome delivered = co_await deliver_deletes(server, is_damaged);
      if (is_damaged) step.damaged.push_back(address);
      if (delivered != Outcome::changed) co_return delivered;
      continue;
    }
    if (server->health.is_ejected()) co_return Outcome::unable;
    const bool is_empty = co_await empty(snapshot, server, pool.server(address));
    if (is_empty) emptied.push_back(address);
  }
  if (!step.damaged.empty()) step.kind = Step::Kind::abort_return;
  if (step.kind != Step::Kind::empty) co_return Outcome::changed;
  next_emptying_ = seat_.now() + snapshot.settings.probe_interval;
  step.servers = std::move(emptied);
  co_return step.servers.empty() ? Outcome::unchanged : Outcome::changed;
}

// Delivers a few of the pieces that members have left. Gives Outcome::changed if there are none.
Task<Steward::Outcome> Steward::deliver_deletes(std::shared_ptr<Server> server, bool& is_damaged) {
  constexpr int64_t kPiecesAtOnce = 8;
  Etcd::Txn reading;
  reading.reads.push_back({seat_.keys.deletes(name_, server->address.text()), true, kPiecesAtOnce});
  const std::optional<Etcd::Result> pieces = co_await seat_.commit(std::move(reading));
  if (!pieces) co_return Outcome::unchanged;
  if (pieces->entries.empty()) co_return Outcome::changed;
  if (server->health.is_ejected()) co_return Outcome::unable;

  Backend backend(seat_.context, server, seat_.dial);
  Etcd::Txn striking;
  for (const Etcd::Entry& piece : pieces->entries) {
    Deletes deletes;
    try {
      deletes = Reader::deletes(piece.value);
    } catch (const Unreadable& error) {
      log::error("cluster: {} in etcd {}", piece.key, error.what());
      is_damaged = !error.is_newer;
      co_return is_damaged ? Outcome::changed : Outcome::unable;
    }
    const bool is_delivered = co_await delete_keys(backend, deletes.keys);
    if (!is_delivered) co_return Outcome::unchanged;
    striking.deletes.push_back({piece.key});
  }
  co_await seat_.commit(std::move(striking));
  co_return Outcome::busy;
}

// Nothing is stored on a server that is out, so once it is empty no ledger matters until it has returned.
Task<bool> Steward::empty(const PoolSnapshot& snapshot, std::shared_ptr<Server> server, AgreedServer state) {
  using config::OnOverflow;
  // A removed server may have been put to other use, so a client's flush is not passed on to it.
  const bool is_member = std::ranges::count(snapshot.servers, server) > 0;
  const OnOverflow for_flush = is_member ? OnOverflow::flush : OnOverflow::stay_out;
  const OnOverflow policy = state.missed_flush ? for_flush : snapshot.settings.on_overflow;
  if (!snapshot.state->lease.holds(seat_.now())) co_return false;
  Overflow& overflow = overflows_.at(server->address.text());
  Backend backend(seat_.context, server, seat_.dial);
  bool is_empty = co_await overflow.emptying.check(backend, policy, overflow.seen);
  // A server that refuses flushes can still be restarted.
  if (!is_empty && policy == OnOverflow::flush)
    is_empty = co_await overflow.emptying.check(backend, OnOverflow::stay_out, overflow.seen);
  co_return is_empty;
}

}  // namespace mcring::cluster
