#include "crosspool/keyless.h"

#include <list>

#include "pool/broadcast.h"
#include "pool/item_ops.h"

namespace mcring {
namespace {

using Keepers = std::vector<std::shared_ptr<Route>>;

Keepers keepers_behind(const Junctions& junctions, const routing::Names& entrances) {
  Keepers keepers;
  for (const std::string& name : junctions.routes->keepers_of(entrances)) {
    const auto found = junctions.by_name.find(name);
    if (found != junctions.by_name.end() && found->second.own) keepers.push_back(found->second.own);
  }
  return keepers;
}

bool allow_flush(const Keepers& keepers) {
  return std::ranges::all_of(keepers, [](const auto& route) { return route->pool().settings().allow_flush; });
}

Task<> flush_one(Route& route, RoutedCall& call) {
  CallGroup group(route.pool().context());
  group.expect(call);
  const auto is_taken = [&] { return route.send(call); };
  if (!co_await poll_until(route.pool().scheduler(), route.pool().settings().timeout, is_taken))
    call.fail(Failure::timeout);
  co_await group;
  route.on_answer(call);
}

// No item may be copied from a pool that is yet to be flushed to one that has been. Another proxy does not
// know of the gates, so where one may be copying, the pools are flushed twice.
Task<> flush_keepers(Keepers keepers, int64_t delay, bool keys_move, Call* client) {
  std::list<FlushGate::Flush> gates;
  for (const auto& route : keepers) gates.emplace_back(route->pool().state().flush_gate);
  const PoolView& first = keepers[0]->pool();
  const auto are_clear = [&gates] { return std::ranges::all_of(gates, &FlushGate::Flush::is_clear); };
  const bool is_clear = co_await poll_until(first.scheduler(), lock_timeout(first), are_clear);

  const auto is_shared = [](const auto& route) { return route->pool().snapshot().is_shared; };
  std::list<RoutedCall> calls;
  for (int rounds = keys_move && std::ranges::any_of(keepers, is_shared) ? 2 : 1; rounds > 0; --rounds) {
    TaskGroup flushes(first.scheduler());
    for (const auto& route : keepers) {
      calls.emplace_back().request = {.command = Command::flush_all, .exptime = delay};
      flushes.spawn(flush_one(*route, calls.back()));
    }
    co_await flushes;
  }
  if (client == nullptr) co_return;
  const auto failed =
      std::ranges::find_if(calls, [](const Call& call) { return call.reply.view() != protocol::lines::kOk; });
  is_clear ? client->answer_as(failed != calls.end() ? *failed : calls.front())
           : client->fail(Failure::overloaded);
}

void flush_aside(const Junctions& junctions, const Junction& entrance, int64_t delay) {
  routing::Names others;
  for (const std::string& name : reach_of(junctions.routes->present, {entrance.name})) {
    const Junction& junction = junctions.by_name.at(name);
    others.merge(junction.side_pools());
  }
  for (const std::string& name : others) {
    Keepers keepers = keepers_behind(junctions, {name});
    if (keepers.empty() || !allow_flush(keepers) || !junctions.pools.named(name)->settings().allow_flush)
      continue;
    junctions.pools.context().tasks.spawn(
        flush_keepers(std::move(keepers), delay, junctions.routes->spreads_keys_of(name), nullptr));
  }
}

}  // namespace

void broadcast_across(const Junctions& junctions, const Junction& entrance, bool goes_aside, Call& call) {
  const PoolView& pool = entrance.own->pool();
  Keepers keepers = keepers_behind(junctions, {entrance.name});
  if (call.request.command == Command::stats) {
    std::vector<std::shared_ptr<const PoolView>> pools;
    for (const auto& route : keepers) pools.push_back(route->pool().shared_from_this());
    return sum_stats(call, pool.shared_from_this(), std::move(pools));
  }
  if (keepers.empty()) return call.fail(Failure::unresolved);
  if (!pool.settings().allow_flush || !allow_flush(keepers))
    return answer_with(call, pool.context(), protocol::lines::kNoFlush);
  if (goes_aside) flush_aside(junctions, entrance, call.request.exptime);
  pool.context().tasks.spawn(flush_keepers(std::move(keepers), call.request.exptime,
                                           junctions.routes->spreads_keys_of(entrance.name), &call));
}

}  // namespace mcring
