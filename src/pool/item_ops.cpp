#include "pool/item_ops.h"

namespace mcring {
namespace {

protocol::Request look_on(const PoolView& pool, std::string_view key, const Target& target) {
  if (pool.snapshot().is_shared) return protocol::look_with_flags_at(key);
  return protocol::look_at(key, pool.server(target.server_or_owner()).capabilities.features());
}

Presence presence_in(const Call& look) {
  if (!look.succeeded()) return Presence::failed;
  if (is_miss(look.code)) return Presence::lacks;
  const bool is_marker =
      look.code == Code::hd && look.reply.view().substr(4).starts_with(protocol::kMarkerFlags);
  return is_marker ? Presence::marked : Presence::has;
}

bool is_stored(const Call& store) { return store.code == Code::hd || store.code == Code::stored; }

// Checks the source again after a copy, since another proxy may have changed the key while the item was on
// its way. If so, the copy is deleted, unless it has been replaced already.
Task<> confirm(const PoolView& pool, std::string_view key, Origin from, uint64_t cas, std::span<Location*> to,
               std::span<InternalCall> stores) {
  Call check{.request = look_on(from.pool, from.key, from.location.target)};
  co_await ask(from.pool, check, from.location.target);
  co_await return_win_token(from.pool, check, from.location.target);
  const bool changed =
      check.succeeded() && (is_miss(check.code) || protocol::cas_in(check.reply.view()) != cas);
  for (size_t i = 0; i < to.size(); ++i) {
    const Target& target = to[i]->target;
    if (!is_stored(stores[i])) continue;
    uint64_t stored = protocol::cas_in(stores[i].reply.view());
    if (stores[i].code == Code::stored) {  // A classic `add` does not return the CAS value.
      Call look{.request = look_on(pool, key, target)};
      if (co_await ask(pool, look, target)) stored = protocol::cas_in(look.reply.view());
    }
    Backend& backend = pool.backend(target.owner);
    InternalCall call;
    if (changed) {
      call.delete_if(backend, key, stored);
      to[i]->presence = Presence::lacks;
    } else if (stored == cas && cas != 0 && !stores[i].request.has_flag('E')) {
      // The two servers' counters happen to agree, and a CAS token from before the move must not pass.
      call.renew_cas(backend, key);
    } else {
      continue;
    }
    co_await ask(pool, call, target);
  }
}

}  // namespace

Task<ReadRepair> copy_item(const PoolView& pool, std::string_view key, Origin from, Locations& locations,
                           uint64_t token) {
  std::vector<Location*> to;
  for (Location& location : locations) {
    if (needs_item(location)) to.push_back(&location);
  }
  const FlushGate::Work pass(pool.state().flush_gate);
  if (to.empty() || !pass.is_clear()) co_return ReadRepair();
  Fetched fetched{.token = token};
  co_await fetch(from.pool, from.key, from.location.target, fetched);
  if (!fetched.item) {
    if (fetched.call.succeeded()) from.location.presence = Presence::lacks;
    co_return ReadRepair();
  }
  end_by_flush(pool, from, *fetched.item);
  if (!fetched.item->can_be_copied()) co_return ReadRepair{.is_stuck = true};

  std::vector<InternalCall> stores(to.size());
  CallGroup group(pool.context());
  for (size_t i = 0; i < to.size(); ++i) {
    if (stores[i].store(pool.backend(to[i]->target.owner), Command::add, key, *fetched.item))
      ask(group, pool, stores[i], to[i]->target);
  }
  co_await group;
  for (size_t i = 0; i < to.size(); ++i) {
    if (stores[i].succeeded()) to[i]->presence = Presence::has;
  }
  if (std::ranges::none_of(stores, is_stored)) co_return ReadRepair();
  co_await confirm(pool, key, from, fetched.item->cas, to, stores);
  count_copy(pool, from);
  co_return ReadRepair{fetched.item->block.size() - 2};
}

void count_copy(const PoolView& pool, Origin from) {
  pool.tally().add(&from.pool == &pool && from.location.is_copy() ? PoolStat::read_repairs
                                                                  : PoolStat::handovers);
}

void end_by_flush(const PoolView& pool, Origin from, protocol::Item& item) {
  for (const PoolView* either : {&pool, &from.pool}) {
    if (const Duration until_flush = either->state().flush_due.load() - pool.now(); until_flush > 0s)
      item.ttl = std::min(item.ttl < 0 ? INT64_MAX : item.ttl, until_flush / 1s);
  }
}

Task<> return_win_token(const PoolView& pool, const Call& read, Target target) {
  InternalCall call;
  if (call.return_win_token(read)) co_await ask(pool, call, target);
}

Task<> probe(const PoolView& pool, std::string_view key, std::span<Location> locations) {
  std::vector<Call> calls(locations.size());
  CallGroup group(pool.context());
  for (size_t i = 0; i < locations.size(); ++i) {
    if (locations[i].presence != Presence::unseen || locations[i].role == Location::Role::leftover) continue;
    calls[i].request = look_on(pool, key, locations[i].target);
    ask(group, pool, calls[i], locations[i].target);
  }
  co_await group;
  for (size_t i = 0; i < locations.size(); ++i) {
    if (calls[i].caller == nullptr) continue;
    locations[i].presence = presence_in(calls[i]);
    co_await return_win_token(pool, calls[i], locations[i].target);
  }
}

Task<> fetch(const PoolView& pool, std::string_view key, Target from, Fetched& into, bool bumps) {
  into.call.request = protocol::fetch_of(key, bumps);
  into.call.request.hides_markers = pool.snapshot().is_shared;
  co_await ask(pool, into.call, from);
  if (into.call.succeeded()) into.item = protocol::read_item(into.call.reply.view());
  if (into.item && into.item->is_contested && (into.token == 0 || into.item->cas != into.token))
    co_await return_win_token(pool, into.call, from);
}

Task<bool> remove_from(const PoolView& pool, std::string_view key, std::span<const Location> locations) {
  std::vector<InternalCall> calls(locations.size());
  CallGroup group(pool.context());
  for (size_t i = 0; i < locations.size(); ++i) {
    calls[i].delete_item(key);
    if (locations[i].presence != Presence::failed)
      // A server that has just failed is not waited for again.
      ask(group, pool, calls[i], locations[i].target);
  }
  co_await group;
  bool all = true;
  for (size_t i = 0; i < locations.size(); ++i) {
    if (calls[i].succeeded()) continue;
    pool.note_undelivered(calls[i].request, locations[i].target);
    all = false;
  }
  co_return all;
}

Task<bool> await_identities(const PoolView& pool, std::span<const Location> locations) {
  const auto are_known = [&] {
    return std::ranges::all_of(locations, [&pool](const Location& location) {
      const Server& server = pool.server(location.target.owner);
      return server.is_identity_settled();
    });
  };
  co_return co_await poll_until(pool.scheduler(), pool.settings().timeout, are_known);
}

Task<ReadRepair> read_repair(const PoolView& pool, std::string_view key, Locations& locations,
                             uint64_t token) {
  co_await probe(pool, key, locations);
  ReadRepair repair;
  for (Location& from : locations) {
    if (!has_item(from)) continue;
    repair = co_await copy_item(pool, key, {pool, key, from}, locations, token);
    if (has_item(from)) break;
  }
  co_return repair;
}

}  // namespace mcring
