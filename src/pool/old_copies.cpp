#include "pool/old_copies.h"

#include "backend/internal_call.h"
#include "backend/miss.h"

namespace mcring {
namespace {

constexpr int kMostRemovals = 3;

Failure failure_of(const Call& call) { return call.has_reply() ? Failure::ejected : call.failure; }

bool is_above(const Fence& fence, uint64_t cas) { return fence.is_lifted() || cas > fence.cas(); }

// A read goes out together with a look at the item, so that it takes one round trip unless the item is old.
// A look at a binary key could take the win token that is meant for the read.
bool can_look_alongside(const protocol::Request& request) {
  return request.effect == Effect::none && protocol::is_plain_key(request.key);
}

Task<> serve_past_fence(Call& call, std::shared_ptr<const PoolView> pool, Target target) {
  Backend& backend = pool->backend(target.server_or_owner());
  Context& context = backend.context();
  const memory::Charge charge(context.process.budget, kOldCopyBytes);
  Call inner{.request = call.request,
             .value = std::move(call.value),
             .ttl_cap = call.ttl_cap,
             .spares_item = call.spares_item,
             .reply = std::move(call.reply)};
  const std::string_view key = inner.request.key;
  const auto is_current = [&target](uint64_t cas) { return is_above(*target.fence, cas); };
  const bool looks_alongside = can_look_alongside(inner.request);
  Call look{.request = protocol::look_at(key, backend.server().capabilities.features())};
  CallGroup looking(context);
  CallGroup group(context, &call);
  {
    // Old copies may be removed in any order, but the commands themselves keep the order in which they came.
    Ticket turn(context.scheduler, backend.command_order);
    if (!looks_alongside) inner.failure = co_await remove_old_copy(*pool, backend, key, is_current);
    co_await turn;
    if (looks_alongside) looking.ask(backend, look);
    if (inner.failure == Failure::none) {
      group.ask(backend, inner);
    } else {
      pool->note_undelivered(inner.request, target);
    }
  }
  co_await looking;
  co_await group;

  if (looks_alongside &&
      !(look.succeeded() && (is_miss(look.code) || is_current(protocol::cas_in(look.reply.view()))))) {
    Failure failure = failure_of(look);
    if (look.succeeded()) failure = co_await remove_old_copy(*pool, backend, key, is_current);
    if (inner.failure != Failure::no_room) {
      make_miss(inner, context.memory);
      if (failure != Failure::none)
        std::tie(inner.failure, inner.reply) = std::pair(failure, memory::Buffer());
    }
  }
  call.answer_as(inner);
}

}  // namespace

// These requests have no `effect`, so they are not tracked as writes. If one lands late, it can only remove
// an old item.
Task<Failure> remove_old_copy(const PoolView& pool, Backend& backend, std::string_view key,
                              std::function<bool(uint64_t cas)> is_current) {
  for (int tries = 0; tries < kMostRemovals; ++tries) {
    Call look{.request = protocol::look_at(key, backend.server().capabilities.features())};
    if (!co_await ask(backend, look)) co_return failure_of(look);
    const uint64_t cas = protocol::cas_in(look.reply.view());
    if (is_miss(look.code)) co_return Failure::none;
    InternalCall call;
    if (is_current(cas)) {
      if (call.return_win_token(look)) co_await ask(backend, call);
      co_return Failure::none;
    }
    cas == 0 ? call.delete_item(key) : call.delete_if(backend, key, cas);
    call.request.effect = Effect::none;
    if (!co_await ask(backend, call)) co_return failure_of(call);
    // If its CAS value has changed, the item may have been replaced, or only moved in the server's memory.
    if (call.code == Code::ex || call.code == Code::exists) continue;
    pool.tally().add(PoolStat::old_copies);
    co_return Failure::none;
  }
  co_return Failure::ejected;
}

bool awaits_fence_check(const PoolView& pool, const Target& target) {
  const Backend& backend = pool.backend(target.server_or_owner());
  return backend.server().leftovers.is_questioned() && backend.server().health.is_answering() &&
         !backend.is_late();
}

void send_past_fence(const PoolView& pool, Call& call, const Target& target) {
  if (replaces_item(call.request)) return pool.backend(target.server_or_owner()).send(call);
  pool.context().tasks.spawn(serve_past_fence(call, pool.shared_from_this(), target));
}

void FencedGet::begin(Call& call, const Fence& fence) {
  fence_ = fence.cas();
  if (is_under_way()) command_ = std::exchange(call.request.command, Command::gets);
}

void FencedGet::end(Call& call, const PoolView& pool) {
  const uint64_t fence = std::exchange(fence_, Fence::kLifted);
  call.request.command = command_;
  if (call.failure != Failure::none || call.code != Code::value) return;
  const std::string_view line =
      call.reply.view().substr(0, call.reply.view().find("\r\n", call.request.key.size() + 6));
  if (protocol::cas_in(line) <= fence) {
    pool.tally().add(PoolStat::old_copies);
    make_miss(call, pool.context().memory);
  } else if (command_ == Command::get) {
    call.reply.erase(line.rfind(' '), line.size() - line.rfind(' '));
  }
}

}  // namespace mcring
