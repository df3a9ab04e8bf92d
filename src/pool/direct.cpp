#include "pool/direct.h"

#include "pool/failover.h"
#include "protocol/request_writer.h"

namespace mcring {
namespace {

using protocol::Effect;

Task<> keep_offering(const Router& router, Call& call, Target target) {
  const auto is_taken = [&] { return send_direct(router, call, target); };
  if (co_await poll_until(router.context().scheduler, router.settings().timeout, is_taken)) co_return;
  note_undelivered(router, call.request, target);
  call.fail(Failure::timeout);
}

// `mg` with C leaves out the value if the item still has that CAS value. Servers count CAS values apart, so
// one that may not have issued the token must not judge it.
bool may_have_issued_token(const Router& router, std::string_view key, const Target& target) {
  const PoolSnapshot& snapshot = router.snapshot();
  if (snapshot.state->clients_choose_cas) return true;
  if (!target.is_home()) return false;
  return !snapshot.is_spread(key) ||
         (target.owner == snapshot.placement->owner(key) && snapshot.previous_rings.empty() &&
          !router.server(target.owner).is_refilling(router.context().now()));
}

}  // namespace

bool send_direct(const Router& router, Call& call, const Target& target) {
  const protocol::Request& request = call.request;
  if (!target.server) {
    note_undelivered(router, request, target);
    call.fail(Failure::ejected);
    return true;
  }

  Backend& backend = *router.backends()[*target.server];
  if (Server& server = backend.server(); server.repair.has_pending()) {
    const Ledger::KeyState key_state = server.repair.key_state(request.key);
    // A write waits for a repair that is under way, which would otherwise delete what it stores.
    if (key_state == Ledger::KeyState::pending_delete && request.effect != Effect::none &&
        server.health.is_answering() && !backend.is_late())
      return false;
    // Whatever depends on the old item cannot run. The rest can: the key stays in the ledger.
    if (key_state != Ledger::KeyState::clean && request.effect != Effect::overwrite) {
      if (request.spec().reads) {
        make_miss(call, router.context().memory);
        call.answer();
      } else {
        call.fail(Failure::in_doubt);
      }
      return true;
    }
    // The write in doubt may land after this one.
    if (key_state == Ledger::KeyState::in_doubt)
      server.repair.must_delete(request.key, router.context().now());
  }

  if (request.command == protocol::Command::mg && request.has_flag('C'))
    call.request.ignores_token = !may_have_issued_token(router, request.key, target);
  if (target.epoch != 0) return send_to_stand_in(router, call, target);
  backend.send(call);
  return true;
}

void ask(CallGroup& group, const Router& router, Call& call, const Target& target) {
  group.expect(call);
  if (!send_direct(router, call, target)) router.context().tasks.spawn(keep_offering(router, call, target));
}

Task<bool> ask(const Router& router, Call& call, Target target) {
  CallGroup group(router.context());
  ask(group, router, call, target);
  co_await group;
  co_return call.succeeded();
}

void note_undelivered(const Router& router, const protocol::Request& request, const Target& target) {
  const Time now = router.context().now();
  router.server(target.owner).repair.on_undelivered(request, now);
  if (target.server && !target.is_home()) router.server(*target.server).repair.on_undelivered(request, now);
}

void make_miss(Call& call, memory::Allocator& allocator) {
  call.failure = Failure::none;
  call.code = protocol::Code::end;
  call.reply = {};
  if (call.request.spec().syntax != protocol::Syntax::meta) return;
  call.code = protocol::Code::en;
  call.reply = memory::Buffer(allocator, line_bound(call.request));
  protocol::Cursor out{call.reply.space().data()};
  write_miss(out, call.request);
  call.reply.commit(static_cast<size_t>(out.at - call.reply.space().data()));
}

}  // namespace mcring
