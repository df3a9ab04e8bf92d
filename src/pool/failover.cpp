#include "pool/failover.h"

#include "backend/internal_call.h"
#include "telemetry/log.h"

namespace mcring {
namespace {

constexpr size_t kFrameBytes = 3 * memory::kKiB;
constexpr int kMostRemovals = 3;

// The proxy's own requests in this file have no `effect`, so they are not tracked as writes. If one lands
// late, it can only remove an old item.

Task<> note_fence(std::shared_ptr<Backend> backend) {
  Context& context = backend->context();
  static const std::string key = internal_key("fence");
  Call store = storage_call(context, Command::set, key, "", 60);
  Call read{.request = {.command = Command::gets, .key = key}};
  Call remove{.request = {.command = Command::remove, .key = key}};
  CallGroup group(context);
  group.ask(*backend, store).ask(*backend, read).ask(*backend, remove);
  co_await group;

  const uint64_t cas =
      store.code == Code::stored && read.code == Code::value ? protocol::cas_in(read.reply.view()) : 0;
  static log::Throttle throttle;
  if (cas == 0 && store.failure == Failure::none && read.failure == Failure::none &&
      throttle.allows(context.now())) {
    log::warning("{} cannot stand in for others: it is full, or runs without CAS values (-C)",
                 backend->server().title());
  }
  backend->server().fence.set(cas, context.now());
}

Failure failure_of(const Call& call) { return call.has_reply() ? Failure::ejected : call.failure; }

// Tells a stand-in's current copy of a key from an old one.
struct Freshness {
  const Server& owner;
  const Server& stand_in;
  uint64_t fence;

  // The fence is sound only if CAS values rise with writes alone. Once the owner's ledger has overflowed it
  // is used anyway, since nothing else is left.
  bool can_use_fence() const {
    return (stand_in.capabilities.has(protocol::Feature::steady_cas) &&
            !stand_in.pool().clients_choose_cas) ||
           !owner.repair.tracks_stand_ins();
  }
  bool is_current(std::string_view key, uint64_t cas) const {
    return owner.repair.trusts(key, stand_in.repair) || (cas > fence && can_use_fence());
  }
};

// Removes the key's item unless it is current. Removal depends on the CAS value, so it cannot hit an item
// that another worker has stored meanwhile.
Task<Failure> remove_old_copy(Backend& backend, std::string_view key, Freshness freshness) {
  for (int tries = 0; tries < kMostRemovals; ++tries) {
    Call look{.request = protocol::look_at(key, backend.server().capabilities.features())};
    if (!co_await ask(backend, look)) co_return failure_of(look);
    const uint64_t cas = protocol::cas_in(look.reply.view());
    if (is_miss(look.code)) co_return Failure::none;
    InternalCall call;
    if (freshness.is_current(key, cas)) {
      if (call.return_win_token(look)) co_await ask(backend, call);
      co_return Failure::none;
    }
    if (cas == 0) break;
    call.delete_if(backend, key, cas);
    call.request.effect = Effect::none;
    if (!co_await ask(backend, call)) co_return failure_of(call);
    // If its CAS value has changed, the item may have been replaced, or only moved in the server's memory.
    if (call.code != Code::ex && call.code != Code::exists) co_return Failure::none;
  }
  co_return Failure::ejected;
}

Task<> serve(Call& call, std::shared_ptr<const PoolView> pool, Target target, uint64_t fence) {
  Backend* backend = pool->backends()[target.server_or_owner()].get();
  Server& owner = pool->server(target.owner);
  Server& stand_in = backend->server();
  const auto ttl_cap =
      static_cast<int32_t>(std::chrono::ceil<std::chrono::seconds>(pool->settings().failover_ttl).count());
  Context& context = backend->context();
  const memory::Charge charge(context.process.budget, kFrameBytes);
  Call inner{.request = call.request,
             .value = std::move(call.value),
             .ttl_cap = ttl_cap,
             .reply = std::move(call.reply)};
  const std::string_view key = inner.request.key;
  const bool changes = inner.request.effect != Effect::none;
  const uint64_t epoch =
      changes ? owner.repair.record_failover_copy(
                    key, {pool->snapshot().known[target.server_or_owner()], &stand_in.repair}, context.now())
              : 0;
  CallGroup group(context, &call);
  {
    // Old copies may be removed in any order, but the commands themselves keep the order in which they came.
    Ticket turn(context.scheduler, backend->failover_order);
    const Freshness freshness{owner, stand_in, fence};
    // Where the fence will tell the new item from the old, a `set` has no need to remove the old one first.
    const bool just_replaces = inner.request.effect == Effect::overwrite && inner.request.spec().has_block &&
                               freshness.can_use_fence();
    if (!just_replaces && !target.is_former_owner && !owner.repair.trusts(key, stand_in.repair))
      inner.failure = co_await remove_old_copy(*backend, key, freshness);
    if (!just_replaces && inner.failure == Failure::none)
      owner.repair.trust_stand_in(key, stand_in.repair, epoch);
    co_await turn;
    if (inner.failure == Failure::none) {
      group.ask(*backend, inner);
    } else {
      stand_in.repair.on_undelivered(inner.request, context.now());
    }
  }
  co_await group;
  if (changes && inner.succeeded()) owner.repair.trust_stand_in(key, stand_in.repair, epoch);
  stand_in.fence.leave();

  if (changes) owner.repair.after_failover_write(key, stand_in.repair);
  call.answer_as(inner);
}

}  // namespace

bool send_to_stand_in(const PoolView& pool, Call& call, const Target& target) {
  Context& context = pool.context();
  const Time now = context.now();
  const uint32_t index = target.server_or_owner();
  // The meta flag E chooses an item's CAS value, which could make it look fresh for ever.
  const CasFence::Pass pass = call.request.has_flag('E')
                                  ? CasFence::Pass{CasFence::Step::fail}
                                  : pool.server(index).fence.approach(target.epoch, now);
  switch (pass.step) {
    case CasFence::Step::note:
      context.tasks.spawn(note_fence(pool.backends()[index]));
      [[fallthrough]];
    case CasFence::Step::wait:
      return false;
    case CasFence::Step::fail:
      pool.note_undelivered(call.request, target);
      call.fail(Failure::ejected);
      break;
    case CasFence::Step::enter:
      pool.tally().add(PoolStat::failovers);
      context.tasks.spawn(serve(call, pool.shared_from_this(), target, pass.cas));
  }
  return true;
}

}  // namespace mcring
