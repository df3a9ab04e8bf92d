#pragma once

#include "backend/backend.h"

namespace mcring {

// Lets a task send calls and wait for them all. The calls live in the task's frame.
class CallGroup final : public Waiter, Caller {
 public:
  // With `on_behalf_of`, that call's caller decides whether there is room for a value.
  explicit CallGroup(Context& context, Call* on_behalf_of = nullptr)
      : Waiter(context.scheduler), allocator_(context.memory), client_call_(on_behalf_of) {}

  // Counts a call that the task is about to send by some other way than ask().
  void expect(Call& call) {
    ++unanswered_;
    call.caller = this;
  }
  CallGroup& ask(Backend& backend, Call& call) {
    expect(call);
    backend.send(call);
    return *this;
  }
  // Awaiting the result waits for the next answer only, not for all.
  CallGroup& next() {
    wakes_early_ = true;
    return *this;
  }
  // The same, but for no longer than until `due`.
  CallGroup& next_by(Time due) {
    wake_at(due);
    return next();
  }
  bool await_ready() const { return unanswered_ == 0; }
  void await_resume() { wakes_early_ = false; }

 private:
  void on_answer(Call& /*call*/) override {
    --unanswered_;
    if (std::exchange(wakes_early_, false) || unanswered_ == 0) wake();
  }
  memory::Buffer room_for(Call& call, size_t bytes) override {
    if (client_call_ == nullptr) return {allocator_, bytes, memory::priority_of(bytes, 0)};
    client_call_->request.repeatable = call.request.repeatable;
    return client_call_->caller->room_for(*client_call_, bytes);
  }

  memory::Allocator& allocator_;
  Call* client_call_;
  size_t unanswered_ = 0;
  bool wakes_early_ = false;
};

// Sends one call and waits for it. True if the server carried it out.
inline Task<bool> ask(Backend& backend, Call& call) {
  CallGroup group(backend.context());
  group.ask(backend, call);
  co_await group;
  co_return call.succeeded();
}

}  // namespace mcring
