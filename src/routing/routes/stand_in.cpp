#include "routing/routes/stand_in.h"

#include "routing/routes/items.h"
#include "telemetry/log.h"

namespace mcring::routing {
namespace {

using protocol::Code;
using protocol::Command;

constexpr size_t kFrameBytes = 3 * memory::kKiB;
constexpr int kMostRemovals = 3;

// The proxy's own requests here have no `effect`: if one lands late, it can only remove an old item.

Task<> note_fence(std::shared_ptr<Backend> backend) {
  Context& context = backend->context();
  static const std::string key = own_key("fence");
  Call store{.request = {.command = Command::set, .exptime = 60, .key = key},
             .value = {context.memory, "\r\n"}};
  Call read{.request = {.command = Command::gets, .key = key}};
  Call remove{.request = {.command = Command::remove, .key = key}};
  Replies replies(context);
  replies.ask(*backend, store).ask(*backend, read).ask(*backend, remove);
  co_await replies;

  const uint64_t cas =
      store.code == Code::stored && read.code == Code::value ? protocol::cas_in(read.reply.view()) : 0;
  static log::Throttle throttle;
  if (cas == 0 && store.failure == Failure::none && read.failure == Failure::none &&
      throttle.allows(context.loop.now())) {
    log::warning("{} cannot stand in for others: it is full, or runs without CAS values (-C)",
                 backend->server().title());
  }
  backend->server().fence().set(cas, context.loop.now());
}

Failure failure_of(const Call& call) {
  return call.failure != Failure::none ? call.failure : Failure::ejected;
}

// Tells a stand-in's current copy of a key from an old one.
struct Judge {
  const Server& owner;
  const Server& host;
  uint64_t fence;

  // The fence works only if CAS values rise with writes alone. Without that or a ledger, it is the best there
  // is.
  bool can_use_fence() const {
    return (host.features().has(protocol::Feature::steady_cas) && !host.pool().clients_choose_cas) ||
           !owner.tracks_hosts();
  }
  bool is_current(std::string_view key, uint64_t cas) const {
    return owner.trusts(key, host) || (cas > fence && can_use_fence());
  }
};

// Removes the key's item unless it is current. Removal depends on the CAS value, so it cannot hit an item
// that another worker has stored meanwhile.
Task<Failure> remove_old_copy(Backend& backend, std::string_view key, Judge judge) {
  for (int tries = 0; tries < kMostRemovals; ++tries) {
    Call look{.request = protocol::look_at(key, backend.server().features())};
    if (!co_await ask(backend, look)) co_return failure_of(look);
    const uint64_t cas = protocol::cas_in(look.reply.view());
    if (is_miss(look.code)) co_return Failure::none;
    OwnCall call;
    if (judge.is_current(key, cas)) {
      if (call.offer_right_anew(look)) co_await ask(backend, call);
      co_return Failure::none;
    }
    if (cas == 0) break;
    call.delete_if(backend, key, cas);
    call.request.effect = protocol::Effect::none;
    if (!co_await ask(backend, call)) co_return failure_of(call);
    // If its CAS value has changed, the item may have been replaced, or only moved in the server's memory.
    if (call.code != Code::ex && call.code != Code::exists) co_return Failure::none;
  }
  co_return Failure::ejected;
}

Task<> serve(Call& call, std::shared_ptr<const Router> router, Target target, uint64_t fence) {
  Backend* backend = router->backends()[target.server_or_owner()].get();
  Server& owner = router->server(target.owner);
  Server& host = backend->server();
  const auto ttl_cap =
      static_cast<int32_t>(std::chrono::ceil<std::chrono::seconds>(router->settings().failover_ttl).count());
  Context& context = backend->context();
  const memory::Charge charge(context.process.budget, kFrameBytes);
  Call inner{.request = call.request,
             .value = std::move(call.value),
             .ttl_cap = ttl_cap,
             .reply = std::move(call.reply)};
  const std::string_view key = inner.request.key;
  const bool changes = inner.request.effect != protocol::Effect::none;
  const uint64_t outage =
      changes ? owner.lodge(key, router->plan().known[target.server_or_owner()], context.loop.now()) : 0;
  Replies replies(context, &call);
  {
    // Removals may run in any order, but the commands keep theirs.
    Ticket turn(context.loop, backend->detours);
    const Judge judge{owner, host, fence};
    // Where the fence will tell the new item from the old, a `set` has no need to remove the old one first.
    const bool just_replaces = inner.request.effect == protocol::Effect::overwrite &&
                               inner.request.spec().has_block && judge.can_use_fence();
    if (!just_replaces && !target.is_former_owner && !owner.trusts(key, host))
      inner.failure = co_await remove_old_copy(*backend, key, judge);
    if (!just_replaces && inner.failure == Failure::none) owner.trust_host(key, host, outage);
    co_await turn;
    if (inner.failure == Failure::none) {
      replies.ask(*backend, inner);
    } else {
      host.on_undelivered(inner.request, context.loop.now());
    }
  }
  co_await replies;
  if (changes && inner.succeeded()) owner.trust_host(key, host, outage);
  host.fence().leave();

  if (changes) owner.confirm_lodging(key, host);
  call.answer_as(inner);
}

}  // namespace

bool send_to_stand_in(const Router& router, Call& call, const Target& target) {
  Context& context = router.context();
  const Time now = context.loop.now();
  const uint32_t index = target.server_or_owner();
  // The meta flag E chooses an item's CAS value, which could make it look fresh for ever.
  const Fence::Pass pass = call.request.has_flag('E')
                               ? Fence::Pass{Fence::Step::fail}
                               : router.server(index).fence().approach(target.outage, now);
  switch (pass.step) {
    case Fence::Step::note:
      context.tasks.spawn(note_fence(router.backends()[index]));
      [[fallthrough]];
    case Fence::Step::wait:
      return false;
    case Fence::Step::fail:
      note_undelivered(router, call.request, target);
      call.fail(Failure::ejected);
      break;
    case Fence::Step::enter:
      router.tally().add(telemetry::PoolStat::failovers);
      context.tasks.spawn(serve(call, router.shared_from_this(), target, pass.cas));
  }
  return true;
}

}  // namespace mcring::routing
