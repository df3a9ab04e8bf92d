#include "pool/broadcast.h"

#include <algorithm>
#include <deque>
#include <set>

#include "pool/item_ops.h"
#include "pool/stats_reply.h"

namespace mcring {

void answer_with(Call& call, Context& context, std::string_view text) {
  call.code = text.find("_ERROR ") < text.find(' ') ? Code::server_error : Code::ok;
  call.reply = memory::Buffer(context.memory, text.size(), memory::priority_of(text.size(), 0));
  if (call.reply.capacity() == 0) return call.fail(Failure::no_room);
  call.reply.append(text);
  call.answer();
}

namespace {

// Load balancers check with `stats`, and must not give the proxy up for one server's sake.
constexpr Duration kTimeForStats = 750ms;

// Sends the request to each of the first `servers` of PoolSnapshot::known. The call of an ejected server
// fails, and that of a server which is listed twice is left unsent. A server that is stalling is not asked
// for statistics.
Task<> ask_all(const PoolView& pool, protocol::Request request, size_t servers, std::deque<Call>& calls) {
  const memory::Charge charge(pool.context().process.budget, servers * sizeof(Call));
  calls.resize(servers);
  // A close may be chance, or the server's way to refuse the command. A second try tells which.
  for (int pass = 0; pass < 2; ++pass) {
    std::set<Backend*> asked;
    CallGroup group(pool.context());
    for (uint32_t i = 0; i < servers; ++i) {
      Backend& backend = pool.backend(i);
      if (!asked.insert(&backend).second || (pass > 0 && calls[i].failure != Failure::closed)) continue;
      calls[i] = {.request = request};
      if (backend.server().is_ejected()) {
        calls[i].failure = Failure::ejected;
      } else if (request.command == Command::stats && request.options != " reset" && backend.is_late()) {
        calls[i].failure = Failure::overloaded;
      } else {
        group.ask(backend, calls[i]);
      }
    }
    co_await group;
  }
}

// One for each address, since two pools may list one server.
std::vector<FleetStats::Reply> replies_of(const std::vector<std::shared_ptr<const PoolView>>& keepers,
                                          const std::vector<std::deque<Call>>& of_pools) {
  std::vector<FleetStats::Reply> replies;
  std::map<std::string, size_t> indexes;
  for (size_t i = 0; i < keepers.size(); ++i) {
    for (size_t at = 0; at < of_pools[i].size(); ++at) {
      const std::shared_ptr<Server>& server = keepers[i]->snapshot().servers[at];
      const auto [index, is_new] = indexes.emplace(server->address.text(), replies.size());
      if (is_new) replies.push_back({index->first, server, {}, server->counters.total(ServerStat::requests)});
      if (of_pools[i][at].succeeded()) replies[index->second].text = of_pools[i][at].reply.view();
    }
  }
  return replies;
}

Task<> gather_stats(Call& call, std::shared_ptr<const PoolView> pool,
                    std::vector<std::shared_ptr<const PoolView>> keepers) {
  // A slow server's call outlasts the client's, and so needs its own copy.
  const std::string section(call.request.options);
  const protocol::Request request{.command = Command::stats, .options = section};
  const FleetStats::Round round = pool->state().fleet_stats.begin();
  std::vector<std::deque<Call>> of_pools(keepers.size());
  TaskGroup asking(pool->scheduler());
  for (size_t i = 0; i < keepers.size(); ++i)
    asking.spawn(ask_all(*keepers[i], request, keepers[i]->snapshot().servers.size(), of_pools[i]));
  const auto have_all_answered = [&asking] { return asking.await_ready(); };
  co_await poll_until(pool->scheduler(), kTimeForStats, have_all_answered);

  answer_with(call, pool->context(), fleet_stats(*pool, round, section, replies_of(keepers, of_pools)));
  for (std::deque<Call>& calls : of_pools) {
    for (Call& one : calls) {
      if (one.has_reply()) one.reply = {};
    }
  }
  co_await asking;
}

// After a restart that knew nothing of a delayed flush, an item could be copied to a server that has none
// due.
Task<> save_delayed_flush(const PoolView& pool) {
  constexpr Duration kTimeToSave = 5s;
  const PoolState& state = pool.state();
  const auto is_saved = [&state] { return state.saved_flush_due.load() == state.flush_due.load(); };
  if (state.journal != nullptr && state.flush_due.load() > pool.now())
    co_await poll_until(pool.scheduler(), kTimeToSave, is_saved);
}

Task<> flush(Call& call, std::shared_ptr<const PoolView> pool) {
  constexpr std::string_view kIncomplete = "SERVER_ERROR flush_all did not reach every server\r\n";
  Context& context = pool->context();
  const FlushGate::Flush pass(pool->state().flush_gate);
  const auto is_clear = [&pass] { return pass.is_clear(); };
  if (!co_await poll_until(context.scheduler, lock_timeout(*pool), is_clear))
    co_return answer_with(call, context, kIncomplete);
  pool = pool->latest();
  const PoolSnapshot& snapshot = pool->snapshot();
  // A cluster takes no further step while this lock, which is no key's, is held.
  const KeyLock is_under_way(pool->locks(), context.scheduler, "");
  std::deque<Call> calls;
  for (const auto& server : snapshot.known) server->repair.on_flush();
  const Time sent_at = context.now();
  co_await ask_all(*pool, call.request, snapshot.known.size(), calls);
  // Another proxy may have copied an item from a server that was flushed later to one that was flushed first.
  const bool may_be_copied = snapshot.is_shared && (snapshot.copies > 1 || !snapshot.previous_rings.empty());
  if (may_be_copied &&
      std::ranges::all_of(calls, [](const Call& one) { return one.failure != Failure::timeout; }))
    co_await ask_all(*pool, call.request, snapshot.known.size(), calls);

  const Time now = context.now();
  int64_t delay = std::max(0, static_cast<int32_t>(call.request.exptime));
  if (delay > protocol::kLongestRelative) delay -= context.process.unix_time();
  const Time due = now + std::chrono::seconds(delay);
  const auto is_refused = [](const Call& one) {
    return (one.has_reply() && !one.succeeded()) || one.failure == Failure::unsupported;
  };
  // If every server refuses the flush, for its delay or because they run with -F, no server owes it.
  const bool is_void =
      std::ranges::any_of(calls, is_refused) && std::ranges::none_of(calls, &Call::succeeded);
  if (!is_void) {
    snapshot.state->flush_due = due;
    snapshot.state->versions.on_flush();
  }
  std::string_view answer = calls.empty() ? kIncomplete : protocol::lines::kOk;
  for (uint32_t i = 0; i < calls.size(); ++i) {
    if (calls[i].succeeded() && call.request.exptime == 0) pool->server(i).leftovers.on_emptied(sent_at);
    if (calls[i].succeeded() || calls[i].request.command != Command::flush_all) continue;
    const bool is_member = i < snapshot.servers.size();
    if (!is_void && !(is_member && is_refused(calls[i]))) pool->server(i).repair.on_missed_flush(due, now);
    const bool is_read = snapshot.agreed && snapshot.agreed->phase_of(i) != Phase::out;
    if (is_member || is_read) answer = calls[i].has_reply() ? calls[i].reply.view() : kIncomplete;
  }
  if (!is_void) co_await save_delayed_flush(*pool);
  answer_with(call, context, answer);
}

}  // namespace

void broadcast(Call& call, std::shared_ptr<const PoolView> pool) {
  Context& context = pool->context();
  if (call.request.command == Command::flush_all) {
    if (!pool->settings().allow_flush) return answer_with(call, context, protocol::lines::kNoFlush);
    context.tasks.spawn(flush(call, std::move(pool)));
  } else {
    sum_stats(call, pool, {pool});
  }
}

void sum_stats(Call& call, std::shared_ptr<const PoolView> pool,
               std::vector<std::shared_ptr<const PoolView>> keepers) {
  Context& context = pool->context();
  if (call.request.options == " proxy") return answer_with(call, context, proxy_stats(*pool));
  if (call.request.options == " hotkeys") return answer_with(call, context, hot_key_stats(*pool));
  context.tasks.spawn(gather_stats(call, std::move(pool), std::move(keepers)));
}

}  // namespace mcring
