#include "pool/direct.h"

#include "pool/failover.h"
#include "pool/old_copies.h"

namespace mcring {
namespace {

Task<> keep_offering(const PoolView& pool, Call& call, Target target) {
  const auto is_taken = [&] { return send_direct(pool, call, target); };
  if (co_await poll_until(pool.scheduler(), pool.settings().timeout, is_taken)) co_return;
  pool.note_undelivered(call.request, target);
  call.fail(Failure::timeout);
}

// `mg` with C leaves out the value if the item still has that CAS value. Servers count CAS values apart, so
// one that may not have issued the token must not judge it.
bool may_have_issued_token(const PoolView& pool, std::string_view key, const Target& target) {
  const PoolSnapshot& snapshot = pool.snapshot();
  if (snapshot.state->clients_choose_cas) return true;
  if (!target.is_home()) return false;
  return !snapshot.is_spread(key) ||
         (target.owner == snapshot.placement->owner(key) && snapshot.previous_rings.empty() &&
          !pool.server(target.owner).is_refilling(pool.now()));
}

// In a cluster the view has the stand-in's fence, so only the ledger and the item's life are left to do.
bool admit_to_agreed_stand_in(const PoolView& pool, Call& call, const Target& target) {
  // The meta flag E chooses an item's CAS value, which could make it look fresh for ever.
  if (call.request.has_flag('E')) return false;
  call.ttl_cap = failover_ttl_cap(pool);
  if (!call.ignores_ledger) pool.tally().add(PoolStat::failovers);
  if (call.request.effect != Effect::none && pool.snapshot().agreed->phase_of(target.owner) == Phase::out) {
    const std::shared_ptr<Server>& stand_in = pool.snapshot().known[target.server_or_owner()];
    pool.server(target.owner)
        .repair.record_failover_copy(call.request.key, {stand_in, &stand_in->repair}, pool.now());
  }
  return true;
}

void refuse(const PoolView& pool, Call& call, const Target& target) {
  const AgreedLayout* agreed = pool.snapshot().agreed.get();
  // The stand-in that is about to take over would miss too.
  if (agreed != nullptr && call.request.effect == Effect::none &&
      agreed->phase_of(target.owner) == Phase::paused)
    return answer_miss(call, pool.context().memory);
  pool.note_undelivered(call.request, target);
  call.fail(Failure::ejected);
}

enum class LedgerSays { send, wait, withhold };

LedgerSays ask_ledger(const PoolView& pool, const Call& call, const Backend& backend) {
  const protocol::Request& request = call.request;
  Server& server = backend.server();
  const Ledger::KeyState key_state = server.repair.key_state(request.key);
  // A write waits while the repair is about to delete its key, or the repair would delete what it stores.
  if (key_state == Ledger::KeyState::pending_delete && request.effect != Effect::none &&
      !call.ignores_ledger && server.health.is_answering() && !backend.is_late())
    return LedgerSays::wait;
  // A command that depends on the old item cannot run. A `set` or `delete` can, and the key stays in the
  // ledger.
  if (key_state != Ledger::KeyState::clean && request.effect != Effect::overwrite && !call.ignores_ledger)
    return LedgerSays::withhold;
  // The orphan's write may land after this one, so the key has to be deleted in the end.
  if (key_state == Ledger::KeyState::in_doubt) server.repair.must_delete(request.key, pool.now());
  return LedgerSays::send;
}

}  // namespace

bool send_direct(const PoolView& pool, Call& call, const Target& target) {
  const protocol::Request& request = call.request;
  const bool is_agreed = pool.snapshot().agreed != nullptr;
  if (!target.server || (is_agreed && pool.backends()[*target.server]->server().health.is_ejected())) {
    refuse(pool, call, target);
    return true;
  }
  if (target.fence != nullptr && awaits_fence_check(pool, target)) return false;
  Backend& backend = *pool.backends()[*target.server];
  if (backend.server().repair.has_pending()) {
    const LedgerSays verdict = ask_ledger(pool, call, backend);
    if (verdict == LedgerSays::withhold)
      request.spec().reads ? answer_miss(call, pool.context().memory) : call.fail(Failure::in_doubt);
    if (verdict != LedgerSays::send) return verdict == LedgerSays::withhold;
  }
  if (is_agreed && !target.is_home() && !admit_to_agreed_stand_in(pool, call, target)) {
    call.fail(Failure::ejected);
    return true;
  }
  if (request.command == Command::mg && request.has_flag('C'))
    call.request.ignores_token = !may_have_issued_token(pool, request.key, target);
  if (target.epoch != 0) return send_to_stand_in(pool, call, target);
  target.fence != nullptr ? send_past_fence(pool, call, target) : backend.send(call);
  return true;
}

void ask(CallGroup& group, const PoolView& pool, Call& call, const Target& target) {
  group.expect(call);
  if (!send_direct(pool, call, target)) pool.context().tasks.spawn(keep_offering(pool, call, target));
}

Task<bool> ask(const PoolView& pool, Call& call, Target target) {
  CallGroup group(pool.context());
  ask(group, pool, call, target);
  co_await group;
  co_return call.succeeded();
}

}  // namespace mcring
