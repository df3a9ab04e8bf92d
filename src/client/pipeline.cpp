#include "client/pipeline.h"

#include "pool/broadcast.h"
#include "pool/direct.h"

namespace mcring {
namespace {

using memory::Buffer;
using memory::Priority;
using protocol::Code;
using State = Slot::State;
using telemetry::PoolStat;

constexpr size_t kMostPinnedReads = 16;

bool may_pass_for_miss(const Slot& failed, const config::Pool& settings) {
  // A binary touch only travels as a read.
  const bool reads = failed.request.spec().reads &&
                     protocol::spec_of_opcode(failed.echo.opcode).action != protocol::Action::touch;
  return reads && settings.read_errors == config::ReadErrors::miss && !is_unsupported(failed.failure);
}

}  // namespace

Pipeline::Pipeline(std::shared_ptr<const Router> router, Job& wake)
    : router_(std::move(router)), context_(router_->context()), wake_(wake), slots_(context_.memory) {}

void Pipeline::set_router(std::shared_ptr<const Router> router) {
  router_ = std::move(router);
  routes_differ_ = true;
  // Nobody may copy an item from under a change that knew nothing of the move.
  for (Slot* slot = slots_.first(); slot != nullptr && router_->snapshot().placement; slot = slot->behind) {
    if (slot->state == State::sent && slot->server != nullptr && slot->changes() && !slot->lock &&
        &slot->server->pool() == router_->snapshot().state.get() &&
        router_->snapshot().is_spread(slot->request.key)) {
      slot->lock =
          std::make_unique<KeyLock>(router_->locks(), context_.scheduler, slot->request.key, *slot->server);
    }
  }
}

bool Pipeline::accepts_more() const {
  return parked_ == 0 && dropping_ == 0 &&
         flow_control_.is_open(slots_.size(), held(), context_.process.budget);
}

void Pipeline::push(protocol::Message& message, uint32_t batch) {
  Slot& slot = slots_.push(message);
  slot.batch = batch;
  slot.received_at = context_.now();
  slot.caller = this;
  ++parked_;
  if (!message.forward) {
    slot.request.effect = protocol::Effect::none;
    slot.request.key = {};
    set_state(slot, State::answered);
  } else if (try_send(slot) != Blocked::no) {
    retry_parked();
  }
}

void Pipeline::retry_parked() {
  for (Slot* slot = slots_.first(); parked_ > 0 && slot != nullptr; slot = slot->behind) {
    while (slot->state == State::parked) {
      const Blocked blocked = try_send(*slot);
      if (blocked == Blocked::by_own_calls) return;  // their answers will wake us
      if (blocked != Blocked::no) {
        const bool by_route = blocked == Blocked::by_route;
        if (poll_timer_.wait(context_.scheduler, wake_,
                             by_route ? router_->settings().timeout : kMemoryTimeout))
          return;
        give_up(*slot, by_route ? Failure::timeout : Failure::no_room);
      }
      poll_timer_.reset();
    }
  }
}

Pipeline::Blocked Pipeline::try_send(Slot& slot) {
  slot.pool = router_->snapshot().state.get();
  if (slot.again) {
    const Blocked blocked = prepare_resend(slot);
    if (blocked != Blocked::no || slot.state != State::parked) return blocked;
  }
  if (sent_ == 0) routes_differ_ = false;

  if (slot.request.spec().syntax == protocol::Syntax::keyless) {
    if (sent_ > 0) return Blocked::by_own_calls;
    routes_differ_ = true;
    set_state(slot, State::sent);
    broadcast(slot, router_);
    return Blocked::no;
  }

  if (!router_->snapshot().placement) {  // DNS has yet to name any server
    give_up(slot, Failure::unresolved);
    return Blocked::no;
  }
  const Route route = router_->route_of(slot.request, slot.ask_all_locations);
  const bool direct = route.way == Route::Way::direct;

  slot.server = direct ? &router_->server(route.target.server_or_owner()) : nullptr;
  slot.is_indirect = !direct || route.target.epoch != 0;
  routes_differ_ |= slot.is_indirect || router_->snapshot().copies > 1;
  if (would_overtake(slot)) return Blocked::by_own_calls;

  set_state(slot, State::sent);  // first, since the answer may come at once
  if (router_->send(slot, route, slot.suspect)) return Blocked::no;
  set_state(slot, State::parked);
  return Blocked::by_route;
}

// Calls keep their order only along one direct route. And a read that a write has followed cannot be fetched
// again, so only a few may be, or their replies could take any amount of memory.
bool Pipeline::would_overtake(const Slot& slot) {
  if (is_flushing_) return true;
  const bool pins_reads = flow_control_.unanswered_reads() > kMostPinnedReads && !slot.only_reads();
  const bool is_ordered = slot.is_ordered();
  if (!pins_reads && (!routes_differ_ || (sent_changes_ == 0 && !is_ordered))) return false;
  for (const Slot* earlier = slots_.before(slot); earlier != nullptr; earlier = slots_.before(*earlier)) {
    if (earlier->state != State::sent || !(earlier->changes() || is_ordered) || !slot.touches(*earlier))
      continue;
    if (slot.server == nullptr || earlier->server != slot.server || earlier->is_indirect != slot.is_indirect)
      return true;
    if (pins_reads && earlier->request.repeatable) return true;
    // That call has itself made sure of all that came before it.
    if (!pins_reads && earlier->is_ordered()) break;
  }
  return false;
}

// Whether a later call has gone ahead and may have changed the item, so that it is too late to send this one
// again.
bool Pipeline::is_overtaken(const Slot& slot) {
  for (const Slot* later = slots_.after(slot); later != nullptr; later = slots_.after(*later)) {
    const bool changes = !later->only_reads() || later->request.command == protocol::Command::flush_all;
    if (later->state != State::parked && changes && slot.touches(*later)) return true;
  }
  return false;
}

Pipeline::Blocked Pipeline::prepare_resend(Slot& slot) {
  if ((abandoned_ && slot.only_reads()) || is_overtaken(slot)) {
    give_up(slot, slot.dropped_bytes > 0 ? Failure::no_room : Failure::closed);
    return Blocked::no;
  }
  // A later read of the key must not show an older value than this one will, so it is done again too.
  for (Slot* later = slots_.after(slot); later != nullptr; later = slots_.after(*later)) {
    if (later->state == State::parked || !slot.touches(*later)) continue;
    if (later->state == State::sent) return Blocked::by_own_calls;
    if (later->request.repeatable) park_again(*later);
  }
  return reserve_reply(slot);
}

// The second time, the reply's size is known and its memory is taken first.
Pipeline::Blocked Pipeline::reserve_reply(Slot& slot) {
  if (slot.reply.capacity() >= slot.dropped_bytes) return Blocked::no;
  const bool next_to_write = &slot == slots_.first() && unread_ == 0;
  if (!next_to_write && held() + slot.dropped_bytes > FlowControl::kMaxBytes) return Blocked::by_own_calls;
  slot.reply = Buffer(context_.memory, slot.dropped_bytes,
                      next_to_write ? memory::priority_of(slot.dropped_bytes, 0) : Priority::prefetch);
  slots_.recount(slot);
  if (slot.reply.capacity() > 0) return Blocked::no;
  return next_to_write ? Blocked::by_memory : Blocked::by_own_calls;
}

Buffer Pipeline::room_for(Call& call, size_t bytes) {
  Slot& slot = static_cast<Slot&>(call);
  const size_t limit = context_.process.budget.limit();
  Buffer room;
  if (!abandoned_ && bytes <= limit / 2 + memory::kKiB) {
    const bool next_to_write = &slot == slots_.first() && unread_ <= memory::kSmall;
    if (next_to_write || held() + bytes <= memory::kSmall) {
      room = Buffer(context_.memory, bytes, memory::priority_of(bytes, next_to_write ? 0 : held()));
    } else if (held() + bytes <= std::max(limit / 16, FlowControl::kMaxBytes)) {
      room = Buffer(context_.memory, bytes, Priority::prefetch);
    }
    if (room.capacity() == 0) {
      if (slot.request.repeatable && !is_overtaken(slot)) {
        slot.dropped_bytes = static_cast<uint32_t>(bytes);
        if (!std::exchange(slot.is_dropping, true)) ++dropping_;
      } else {
        room = Buffer(context_.memory, bytes, Priority::blocked);
      }
    }
  }
  slots_.recount(slot, room.capacity());
  return room;
}

void Pipeline::on_answer(Call& call) {
  Slot& slot = static_cast<Slot&>(call);
  if (slot.request.spec().reads)
    flow_control_.observe(std::max<size_t>(slot.reply.size(), slot.dropped_bytes));
  const bool dropped = std::exchange(slot.is_dropping, false);
  if (dropped) --dropping_;

  slot.lock.reset();

  if (slot.failure != Failure::none && (dropped ? slot.failure == Failure::no_room : should_resend(slot))) {
    slot.was_retried |= !dropped;
    slot.request.goes_alone |= slot.failure == Failure::reply_lost;
    park_again(slot);
  } else if (should_search(slot)) {
    slot.ask_all_locations = true;
    slot.suspect = slot.failure == Failure::none ? nullptr : slot.server;
    slot.reply = {};
    slot.dropped_bytes = 0;
    park_again(slot);
  } else {
    finish(slot);
  }
  if (&slot == slots_.first() || parked_ > 0) context_.scheduler.post(wake_);
}

// Once, and only where it cannot be applied twice: a connection that the server had closed, or a server that
// has been ejected while the call waited for a connection. A read whose reply was dropped for another's sake
// goes again by itself.
bool Pipeline::should_resend(const Slot& slot) const {
  if (slot.failure == Failure::reply_lost) return slot.request.repeatable && !slot.request.goes_alone;
  if (slot.was_retried || slot.is_indirect || slot.server == nullptr) return false;
  if (slot.failure == Failure::closed) {
    return !slot.was_sent || (slot.request.repeatable && slot.request.effect == protocol::Effect::none);
  }
  return !slot.was_sent && slot.failure <= Failure::bad_reply && slot.server->is_ejected() &&
         router_->settings().failover == config::Failover::next;
}

// Whether another place may have what this read did not get.
bool Pipeline::should_search(const Slot& slot) {
  const PoolSnapshot& snapshot = router_->snapshot();
  if ((snapshot.copies == 1 && snapshot.previous_rings.empty()) || slot.server == nullptr || slot.changes())
    return false;
  const bool in_vain = slot.failure == Failure::none
                           ? is_miss(slot.code) || slot.code == Code::server_error
                           : slot.failure != Failure::no_room && !is_unsupported(slot.failure);
  return in_vain && snapshot.placement && snapshot.is_spread(slot.request.key) && !is_overtaken(slot);
}

void Pipeline::shed_replies() {
  for (Slot* slot = slots_.first(); slot != nullptr; slot = slot->behind) {
    if (slot->state == State::answered && slot->request.repeatable &&
        slot->reply.size() >= 4 * memory::kKiB && !is_overtaken(*slot)) {
      park_again(*slot);
    }
  }
}

void Pipeline::park_again(Slot& slot) {
  slot.dropped_bytes = std::max(slot.dropped_bytes, static_cast<uint32_t>(slot.reply.size()));
  if (slot.dropped_bytes > 0) router_->tally().add(PoolStat::refetches);
  slot.again = true;
  slot.was_sent = false;
  slot.failure = Failure::none;
  slot.reply = {};
  slots_.recount(slot);
  set_state(slot, State::parked);
}

void Pipeline::give_up(Slot& slot, Failure why) {
  router_->on_given_up(slot.request);
  slot.failure = why;
  finish(slot);
}

void Pipeline::finish(Slot& slot) {
  // An error that a server gives for a merged get is no one client's doing.
  if (slot.failure != Failure::none || (slot.code == Code::server_error && slot.request.spec().reads)) {
    const bool reads = slot.request.spec().reads;
    if (!abandoned_ || slot.failure != Failure::no_room) {
      router_->tally().add(reads ? PoolStat::failed_reads : PoolStat::failed_writes);
      router_->snapshot().state->failures.of_thread(context_.index).add(slot.failure);
      slot.has_failed = true;
    }
    if (may_pass_for_miss(slot, router_->settings())) {
      make_miss(slot, context_.memory);
    } else if (slot.failure != Failure::none) {
      slot.code = Code::server_error;
      slot.reply = Buffer(context_.memory, error_line(slot.failure));
    }
  }
  if (slot.request.effect != protocol::Effect::none) slot.pool->versions.on_change(slot.request.key);
  slot.value = {};
  slots_.recount(slot);
  set_state(slot, State::answered);
}

void Pipeline::set_state(Slot& slot, State state) {
  const bool reads = slot.request.spec().reads;
  if (slot.state == State::parked) --parked_;
  if (slot.state == State::sent) {
    --sent_;
    if (slot.changes()) --sent_changes_;
    if (reads) flow_control_.on_read_ended();
  }
  if (slot.request.command == protocol::Command::flush_all &&
      (slot.state == State::sent || state == State::sent))
    is_flushing_ = state == State::sent;
  slot.state = state;
  if (state == State::parked) ++parked_;
  if (state == State::sent) {
    ++sent_;
    if (slot.changes()) ++sent_changes_;
    if (reads) flow_control_.on_read_sent();
  }
}

}  // namespace mcring
