#include "pool/item_ops.h"

namespace mcring {
namespace {

using protocol::Code;
using protocol::Command;
using protocol::Effect;
using Presence = Location::Presence;

protocol::Request look_on(const Router& router, std::string_view key, const Target& target) {
  return protocol::look_at(key, router.server(target.server_or_owner()).capabilities.features());
}

bool needs_classic(const Server& server, std::string_view key) {
  return !server.capabilities.has(protocol::Feature::meta) && protocol::is_plain_key(key);
}

bool is_stored(const Call& store) { return store.code == Code::hd || store.code == Code::stored; }

bool keeps_cas(const Router& router, const Target& to) {
  return router.snapshot().state->clients_choose_cas && to.is_home() &&
         router.server(to.owner).capabilities.has(protocol::Feature::chosen_cas);
}

// Another proxy may have changed the key while the item was on its way. If so, the copy is taken back, unless
// it has been replaced already.
Task<> confirm(const Router& router, std::string_view key, Target from, uint64_t cas, std::span<Location*> to,
               std::span<InternalCall> stores) {
  Call check{.request = look_on(router, key, from)};
  co_await ask(router, check, from);
  co_await return_win_token(router, check, from);
  const bool changed =
      check.succeeded() && (is_miss(check.code) || protocol::cas_in(check.reply.view()) != cas);
  for (size_t i = 0; i < to.size(); ++i) {
    const Target& target = to[i]->target;
    if (!is_stored(stores[i])) continue;
    uint64_t stored = protocol::cas_in(stores[i].reply.view());
    if (stores[i].code == Code::stored) {  // `add` does not tell.
      Call look{.request = look_on(router, key, target)};
      if (co_await ask(router, look, target)) stored = protocol::cas_in(look.reply.view());
    }
    Backend& backend = *router.backends()[target.owner];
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
    co_await ask(router, call, target);
  }
}

Task<ReadRepair> copy(const Router& router, std::string_view key, Location& from, std::span<Location*> to,
                      uint64_t token) {
  const FlushGate::Work pass(router.snapshot().state->flush_gate);
  if (!pass.is_clear()) co_return ReadRepair();
  Fetched fetched{.token = token};
  co_await fetch(router, key, from.target, fetched);
  if (!fetched.item) {
    if (fetched.call.succeeded()) from.presence = Presence::lacks;
    co_return ReadRepair();
  }
  // A server that joins has not heard of a delayed flush.
  if (const Duration until_flush =
          router.snapshot().state->flush_due.load() - router.context().now();
      until_flush > 0s) {
    fetched.item->ttl = std::min(fetched.item->ttl < 0 ? INT64_MAX : fetched.item->ttl, until_flush / 1s);
  }
  if (!fetched.item->can_be_copied()) co_return ReadRepair{.is_stuck = true};

  std::vector<InternalCall> stores(to.size());
  CallGroup group(router.context());
  for (size_t i = 0; i < to.size(); ++i) {
    if (stores[i].store(router, to[i]->target, Command::add, key, *fetched.item))
      ask(group, router, stores[i], to[i]->target);
  }
  co_await group;
  for (size_t i = 0; i < to.size(); ++i) {
    if (stores[i].succeeded()) to[i]->presence = Presence::has;
  }
  if (std::ranges::none_of(stores, is_stored)) co_return ReadRepair();
  co_await confirm(router, key, from.target, fetched.item->cas, to, stores);
  router.tally().add(from.is_copy() ? telemetry::PoolStat::read_repairs : telemetry::PoolStat::handovers);
  co_return ReadRepair{fetched.item->block.size() - 2};
}

}  // namespace

void InternalCall::meta(Command command, Effect effect, std::string_view key, std::string_view flags) {
  const bool base64 = !protocol::is_plain_key(key);
  options_ = base64 ? " b" : "";
  options_ += flags;
  request = {.command = command, .effect = effect, .base64 = base64, .key = key, .options = options_};
}

bool InternalCall::store(const Router& router, const Target& to, Command how, std::string_view key,
                         const protocol::Item& item) {
  Context& context = router.context();
  const int64_t exptime = item.exptime_of_copy(context.process.unix_time());
  const Effect effect = protocol::spec_of(how).effect;
  if (needs_classic(router.server(to.server_or_owner()), key)) {
    request = {.command = how, .effect = effect, .client_flags = item.flags, .exptime = exptime, .key = key};
  } else {
    meta(Command::ms, effect, key,
         fmt::format(" M{} F{} T{} c{}", how == Command::add ? 'E' : 'S', item.flags, exptime,
                     keeps_cas(router, to) ? fmt::format(" E{}", item.cas) : ""));
  }
  request.value_length = static_cast<uint32_t>(item.block.size() - 2);
  value = memory::Buffer(context.memory, item.block.size(), memory::priority_of(item.block.size(), 0));
  if (value.capacity() > 0) value.append(item.block);
  return value.capacity() > 0;
}

// Without meta commands, the way to delete conditionally is to swap in an item that has already expired.
void InternalCall::delete_if(Backend& backend, std::string_view key, uint64_t cas) {
  if (!needs_classic(backend.server(), key))
    return meta(Command::md, Effect::modify, key, fmt::format(" C{}", cas));
  request = {.command = Command::cas, .effect = Effect::modify, .exptime = -1, .number = cas, .key = key};
  value = {backend.context().memory, "\r\n"};
}

void InternalCall::renew_cas(Backend& backend, std::string_view key) {
  if (needs_classic(backend.server(), key)) {
    request = {.command = Command::append, .effect = Effect::modify, .key = key};
  } else {
    meta(Command::ms, Effect::modify, key, " MA");
  }
  value = {backend.context().memory, "\r\n"};
}

bool InternalCall::return_win_token(const Call& read) {
  const std::optional<uint64_t> cas = protocol::cas_if_won(read.reply.view());
  if (cas) meta(Command::md, Effect::none, read.request.key, fmt::format(" I C{}", *cas));
  return cas.has_value();
}

Task<> return_win_token(const Router& router, const Call& read, Target target) {
  InternalCall call;
  if (call.return_win_token(read)) co_await ask(router, call, target);
}

Task<> probe(const Router& router, std::string_view key, std::span<Location> locations) {
  std::vector<Call> calls(locations.size());
  CallGroup group(router.context());
  for (size_t i = 0; i < locations.size(); ++i) {
    if (locations[i].presence != Presence::unseen || locations[i].role == Location::Role::leftover) continue;
    calls[i].request = look_on(router, key, locations[i].target);
    ask(group, router, calls[i], locations[i].target);
  }
  co_await group;
  for (size_t i = 0; i < locations.size(); ++i) {
    if (calls[i].caller == nullptr) continue;
    locations[i].presence = is_miss(calls[i].code) ? Presence::lacks : Presence::has;
    if (!calls[i].succeeded()) locations[i].presence = Presence::failed;
    co_await return_win_token(router, calls[i], locations[i].target);
  }
}

Task<> fetch(const Router& router, std::string_view key, Target from, Fetched& into, bool bumps) {
  into.call.request = protocol::fetch_of(key, bumps);
  co_await ask(router, into.call, from);
  if (into.call.succeeded()) into.item = protocol::read_item(into.call.reply.view());
  if (into.item && into.item->is_contested && (into.token == 0 || into.item->cas != into.token))
    co_await return_win_token(router, into.call, from);
}

Task<bool> await_identities(const Router& router, std::span<const Location> locations) {
  const auto are_known = [&] {
    return std::ranges::all_of(locations, [&router](const Location& location) {
      const Server& server = router.server(location.target.owner);
      return server.is_identity_settled();
    });
  };
  co_return co_await poll_until(router.context().scheduler, router.settings().timeout, are_known);
}

Task<ReadRepair> read_repair(const Router& router, std::string_view key, Locations& locations,
                             uint64_t token) {
  co_await probe(router, key, locations);
  ReadRepair repair;
  for (Location& from : locations) {
    if (!has_item(from)) continue;
    std::vector<Location*> empty;
    for (Location& location : locations) {
      if (needs_item(location)) empty.push_back(&location);
    }
    if (!empty.empty()) repair = co_await copy(router, key, from, empty, token);
    if (has_item(from)) break;
  }
  co_return repair;
}

}  // namespace mcring
