#pragma once

#include <memory>

#include "client/flow_control.h"
#include "client/slot.h"
#include "runtime/poll_timer.h"

namespace mcring {

// How long a request waits for memory that others hold.
constexpr Duration kMemoryTimeout = 5s;

// Keeps one client's calls in order, from their arrival until their replies are taken. Where a call goes, and
// whether it is retried, is up to the Route.
//
// A call that cannot go yet is parked, and nothing new is accepted until it has gone. So the client's
// commands on any one key take effect in the order that it sent them.
class Pipeline final : Caller {
 public:
  // `wake` runs when there is a reply to take or a parked call to retry.
  Pipeline(std::shared_ptr<Route> route, Job& wake);

  const std::shared_ptr<Route>& route() const { return route_; }
  void set_route(std::shared_ptr<Route> route);

  bool accepts_more() const;
  // A call that is pushed behind a parked one waits its turn.
  void push(const protocol::Message& message, memory::Buffer& value, uint32_t batch);
  void retry_parked();
  // The oldest call if it has its final answer, and otherwise null.
  Slot* ready() const {
    Slot* first = slots_.first();
    return first != nullptr && first->state == Slot::State::answered ? first : nullptr;
  }
  // The oldest call if a piece of its answer is waiting, and otherwise null.
  Slot* with_piece() const { return !empty() && slots_.first()->has_piece ? slots_.first() : nullptr; }
  void pop() { slots_.pop(); }
  bool is_waiting_for(uint32_t batch) const { return !empty() && slots_.first()->batch == batch; }

  bool empty() const { return slots_.empty(); }
  bool has_parked() const { return parked_ > 0; }
  size_t size() const { return slots_.size(); }
  size_t held() const { return slots_.bytes() + unread_; }
  // Sets how many reply bytes have been taken from here that the client has yet to read.
  void set_unread(size_t bytes) { unread_ = bytes; }
  // Drops the values that can be fetched again when the client gets to them.
  void shed_replies();
  // Call when the client has gone. Its writes are still carried out.
  void abandon();
  // For a client that wants only each call's outcome. A reply then takes no memory while it waits its turn.
  void discard_replies() { discards_replies_ = true; }

 private:
  enum class Blocked { no, by_own_calls, by_route, by_memory };

  void on_answer(Call& call) override;
  memory::Buffer room_for(Call& call, size_t bytes) override;

  Blocked try_send(Slot& slot);
  Blocked prepare_resend(Slot& slot);
  Blocked reserve_reply(Slot& slot);
  bool would_overtake(const Slot& slot);
  bool is_overtaken(const Slot& slot);
  void set_state(Slot& slot, Slot::State state);
  void park_again(Slot& slot);
  void give_up(Slot& slot, Failure why);
  void finish(Slot& slot);

  std::shared_ptr<Route> route_;
  Context& context_;
  Job& wake_;
  SlotQueue slots_;
  FlowControl flow_control_;
  PollTimer poll_timer_;
  size_t unread_ = 0;
  uint32_t parked_ = 0;
  uint32_t sent_ = 0;
  uint32_t sent_changes_ = 0;
  uint32_t dropping_ = 0;      // replies that are being read past, and will be parked
  bool lanes_differ_ = false;  // Two sent calls on one key may be in different lanes.
  bool is_flushing_ = false;
  bool discards_replies_ = false;
};

}  // namespace mcring
