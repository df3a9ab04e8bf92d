#include "client/pipeline.h"

namespace mcring {
namespace {

using memory::Buffer;
using memory::Priority;
using State = Slot::State;

constexpr size_t kMostPinnedReads = 16;

}  // namespace

Pipeline::Pipeline(std::shared_ptr<Route> route, Job& wake)
    : route_(std::move(route)), context_(route_->pool().context()), wake_(wake), slots_(context_.memory) {}

void Pipeline::set_route(std::shared_ptr<Route> route) {
  route_ = std::move(route);
  lanes_differ_ = true;
  for (Slot* slot = slots_.first(); slot != nullptr; slot = slot->behind) {
    if (slot->state == State::sent) route_->adopt(*slot);
    if (slot->state == State::parked) slot->strip(0);
  }
}

void Pipeline::abandon() {
  for (Slot* slot = slots_.first(); slot != nullptr; slot = slot->behind) slot->is_abandoned = true;
}

bool Pipeline::accepts_more() const {
  return parked_ == 0 && dropping_ == 0 &&
         flow_control_.is_open(slots_.size(), held(), context_.process.budget);
}

void Pipeline::push(const protocol::Message& message, memory::Buffer& value, uint32_t batch) {
  Slot& slot = slots_.push(message, value);
  slot.batch = batch;
  slot.received_at = context_.now();
  slot.caller = this;
  ++parked_;
  if (!message.forward) {
    slot.request.effect = Effect::none;
    slot.request.key = {};
    set_state(slot, State::answered);
  } else if (parked_ == 1 && try_send(slot) != Blocked::no) {
    retry_parked();
  }
}

void Pipeline::retry_parked() {
  for (Slot* slot = slots_.first(); parked_ > 0 && slot != nullptr; slot = slot->behind) {
    while (slot->state == State::parked) {
      const Blocked blocked = try_send(*slot);
      if (blocked == Blocked::by_own_calls) return;  // Their answers will run `wake_`.
      if (blocked != Blocked::no) {
        const bool by_route = blocked == Blocked::by_route;
        if (poll_timer_.wait(context_.scheduler, wake_,
                             by_route ? route_->pool().settings().timeout : kMemoryTimeout))
          return;
        give_up(*slot, by_route ? Failure::timeout : Failure::no_room);
      }
      poll_timer_.reset();
    }
  }
}

Pipeline::Blocked Pipeline::try_send(Slot& slot) {
  if (slot.again) {
    const Blocked blocked = prepare_resend(slot);
    if (blocked != Blocked::no || slot.state != State::parked) return blocked;
  }
  if (sent_ == 0) lanes_differ_ = false;
  // A command without a key concerns every key, so it has no lane and waits for all that came before it.
  const bool is_keyless = slot.request.spec().syntax == protocol::Syntax::keyless;
  if (!is_keyless) route_->choose_lane(slot);
  lanes_differ_ |= !slot.lane.is_only;
  if (is_keyless ? sent_ > 0 : would_overtake(slot)) return Blocked::by_own_calls;

  set_state(slot, State::sent);  // This comes first, since the answer may come from inside send().
  if (route_->send(slot)) return Blocked::no;
  set_state(slot, State::parked);
  return Blocked::by_route;
}

// Whether the call has to wait for an earlier one on its key. Calls keep their order only within one lane.
// Also, a read cannot be fetched again once a write has followed it. Such a read is pinned, and a client may
// pin only a few, or their replies could take any amount of memory.
bool Pipeline::would_overtake(const Slot& slot) {
  if (is_flushing_) return true;
  const bool pins_reads = flow_control_.unanswered_reads() > kMostPinnedReads && !slot.only_reads();
  const bool is_ordered = slot.is_ordered();
  if (!pins_reads && (!lanes_differ_ || (sent_changes_ == 0 && !is_ordered))) return false;
  for (const Slot* earlier = slots_.before(slot); earlier != nullptr; earlier = slots_.before(*earlier)) {
    if (earlier->state != State::sent || !(earlier->changes() || is_ordered) || !slot.touches(*earlier))
      continue;
    if (!slot.lane.is_shared_with(earlier->lane)) return true;
    if (pins_reads && earlier->request.repeatable) return true;
    // That call has itself waited for all that came before it.
    if (!pins_reads && earlier->is_ordered()) break;
  }
  return false;
}

// Whether a later call has gone ahead and may have changed the item, so that it is too late to send this one
// again.
bool Pipeline::is_overtaken(const Slot& slot) {
  for (const Slot* later = slots_.after(slot); later != nullptr; later = slots_.after(*later)) {
    const bool changes = !later->only_reads() || later->request.command == Command::flush_all;
    if (later->state != State::parked && changes && slot.touches(*later)) return true;
  }
  return false;
}

Pipeline::Blocked Pipeline::prepare_resend(Slot& slot) {
  if ((slot.is_abandoned && slot.only_reads()) || is_overtaken(slot)) {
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

// When a read is sent again for lack of room, its reply's size is known, so the memory is taken before it
// goes.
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
  if (!slot.is_abandoned && bytes <= limit / 2 + memory::kKiB) {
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
  if (slot.has_piece) return context_.scheduler.post(wake_);
  if (slot.request.spec().reads)
    flow_control_.observe(std::max<size_t>(slot.reply.size(), slot.dropped_bytes));
  const Route::Next next = route_->on_answer(slot);
  if (std::exchange(slot.is_dropping, false)) --dropping_;
  if (next == Route::Next::reply) {
    finish(slot);
  } else if (next == Route::Next::resend) {
    park_again(slot);
  } else if (is_overtaken(slot)) {
    give_up(slot, slot.failure);
  } else {
    slot.reply = {};  // The next reply may be of any size, so none of this one's memory is reserved for it.
    slot.dropped_bytes = 0;
    park_again(slot);
  }
  if (&slot == slots_.first() || parked_ > 0) context_.scheduler.post(wake_);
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
  if (slot.dropped_bytes > 0) route_->pool().tally().add(PoolStat::refetches);
  slot.again = true;
  slot.strip(0);
  slot.was_sent = false;
  slot.failure = Failure::none;
  slot.reply = {};
  slots_.recount(slot);
  set_state(slot, State::parked);
}

void Pipeline::give_up(Slot& slot, Failure why) {
  route_->give_up(slot, why);
  finish(slot);
}

void Pipeline::finish(Slot& slot) {
  slot.value = {};
  if (discards_replies_) slot.reply = {};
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
  if (slot.request.command == Command::flush_all && (slot.state == State::sent || state == State::sent))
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
