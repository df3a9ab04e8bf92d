#include "routing/routes/stand_in.h"

#include "routing/routes/items.h"
#include "telemetry/log.h"

namespace mcring::routing {
namespace {

using protocol::Code;
using protocol::Command;

constexpr size_t kFrameBytes = 3 * memory::kKiB;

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

// Removes the key's item if it is from before the fence. Removal depends on the CAS value, so it cannot hit
// an item that another worker has stored meanwhile.
Task<Failure> remove_old_copy(Backend& backend, const protocol::Request& request, uint64_t fence) {
  const bool meta = backend.server().speaks_meta();
  const bool base64 = !protocol::is_plain_key(request.key);
  if (base64 && !meta) co_return Failure::no_meta;

  Call look{.request = protocol::look_at(request.key, meta)};
  if (!co_await ask(backend, look)) co_return failure_of(look);
  const uint64_t cas = protocol::cas_in(look.reply.view());
  if (is_miss(look.code)) co_return Failure::none;
  if (cas > fence) {
    OwnCall offer;
    if (offer.offer_right_anew(look)) co_await ask(backend, offer);
    co_return Failure::none;
  }
  if (cas == 0) co_return Failure::ejected;

  // Without meta commands, the way to delete conditionally is to swap in an item that has already expired.
  const std::string flags = fmt::format("{} C{}", base64 ? " b" : "", cas);
  Call remove{.request = {.command = meta ? Command::md : Command::cas,
                          .base64 = base64,
                          .exptime = -1,
                          .number = cas,
                          .key = request.key,
                          .options = flags}};
  if (!meta) remove.value = {backend.context().memory, "\r\n"};
  const bool removed = co_await ask(backend, remove);
  co_return removed ? Failure::none : failure_of(remove);
}

Task<> serve(Call& call, std::shared_ptr<const Router> router, Target target, uint64_t fence) {
  Backend* backend = router->backends()[target.server_or_owner()].get();
  const auto ttl_cap =
      static_cast<int32_t>(std::chrono::ceil<std::chrono::seconds>(router->settings().failover_ttl).count());
  Context& context = backend->context();
  const memory::Charge charge(context.process.budget, kFrameBytes);
  Call inner{.request = call.request,
             .value = std::move(call.value),
             .ttl_cap = ttl_cap,
             .reply = std::move(call.reply)};
  Replies replies(context, &call);
  {
    // Removals may run in any order, but the commands keep theirs.
    Ticket turn(context.loop, backend->detours);
    const bool replaces =
        inner.request.effect == protocol::Effect::overwrite && inner.request.spec().has_block;
    if (!replaces && !target.is_former_owner)
      inner.failure = co_await remove_old_copy(*backend, inner.request, fence);
    co_await turn;
    if (inner.failure == Failure::none) {
      replies.ask(*backend, inner);
    } else {
      backend->server().on_undelivered(inner.request, context.loop.now());
    }
  }
  co_await replies;
  backend->server().fence().leave();

  if (inner.request.effect != protocol::Effect::none)
    router->server(target.owner).confirm_lodging(inner.request.key, backend->server());
  call.answer_as(inner);
}

}  // namespace

bool send_to_stand_in(const Router& router, Call& call, const Target& target) {
  Context& context = router.context();
  const Time now = context.loop.now();
  const uint32_t index = target.server_or_owner();
  Server& owner = router.server(target.owner);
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
      if (call.request.effect != protocol::Effect::none)
        owner.lodge(call.request.key, router.plan().known[index], now);
      context.tasks.spawn(serve(call, router.shared_from_this(), target, pass.cas));
  }
  return true;
}

}  // namespace mcring::routing
