#include "pool/failover.h"

#include "backend/internal_call.h"
#include "pool/old_copies.h"
#include "telemetry/log.h"

namespace mcring {
namespace {

Task<> note_fence(std::shared_ptr<Backend> backend) {
  Context& context = backend->context();
  const std::optional<uint64_t> cas = co_await read_present_cas(*backend);
  static log::Throttle throttle;
  if (cas == 0 && throttle.allows(context.now())) {
    log::warning("{} cannot stand in for others: it is full, or runs without CAS values (-C)",
                 backend->server().title());
  }
  backend->server().fence.set(cas.value_or(0), context.now());
}

// Tells a stand-in's current copy of a key from an old one.
struct Freshness {
  const Server& owner;
  const Server& stand_in;
  uint64_t fence;
  const Target& target;

  // The fence is sound only if CAS values rise with writes alone. Once the owner's ledger has overflowed it
  // is used anyway, since nothing else is left.
  bool can_use_fence() const {
    return (stand_in.capabilities.has(protocol::Feature::steady_cas) &&
            !stand_in.pool().clients_choose_cas) ||
           !owner.repair.tracks_stand_ins();
  }
  bool is_current(std::string_view key, uint64_t cas) const {
    if (owner.repair.trusts(key, stand_in.repair)) return true;
    if (target.is_former_owner) return target.fence == nullptr || cas > target.fence->cas();
    return cas > fence && can_use_fence();
  }
};

Task<> serve(Call& call, std::shared_ptr<const PoolView> pool, Target target, uint64_t fence) {
  Backend* backend = pool->backends()[target.server_or_owner()].get();
  Server& owner = pool->server(target.owner);
  Server& stand_in = backend->server();
  Context& context = backend->context();
  const memory::Charge charge(context.process.budget, kOldCopyBytes);
  Call inner{.request = call.request,
             .value = std::move(call.value),
             .ttl_cap = failover_ttl_cap(*pool),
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
    Ticket turn(context.scheduler, backend->command_order);
    const Freshness freshness{owner, stand_in, fence, target};
    const auto is_current = [&](uint64_t cas) { return freshness.is_current(key, cas); };
    // Where the fence will tell the new item from the old, a `set` has no need to remove the old one first.
    const bool just_replaces = replaces_item(inner.request) && freshness.can_use_fence();
    const bool may_be_old = !target.is_former_owner || target.fence != nullptr;
    if (!just_replaces && may_be_old && !owner.repair.trusts(key, stand_in.repair))
      inner.failure = co_await remove_old_copy(*pool, *backend, key, is_current);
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

  if (changes) owner.repair.after_failover_write(key, stand_in.repair, context.now());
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
