#pragma once

#include <fmt/format.h>

#include <random>

#include "routing/backend.h"

namespace mcring::routing {

// Lets a task send calls and wait for them all. The calls live in the task's frame.
class Replies final : public Waiter, Caller {
 public:
  // With `on_behalf_of`, that call's caller decides whether there is room for a value.
  explicit Replies(Context& context, Call* on_behalf_of = nullptr)
      : Waiter(context.loop), pool_(context.memory), client_call_(on_behalf_of) {}

  // The call is about to be sent.
  void expect(Call& call) {
    ++unanswered_;
    call.caller = this;
  }
  Replies& ask(Backend& backend, Call& call) {
    expect(call);
    backend.send(call);
    return *this;
  }
  // Await this for the next answer only.
  Replies& next() {
    wakes_early_ = true;
    return *this;
  }
  bool await_ready() const { return unanswered_ == 0; }

 private:
  void on_answer(Call& /*call*/) override {
    --unanswered_;
    if (std::exchange(wakes_early_, false) || unanswered_ == 0) wake();
  }
  memory::Buffer room_for(Call& call, size_t bytes) override {
    if (client_call_ == nullptr) return {pool_, bytes, memory::need_of(bytes, 0)};
    client_call_->request.repeatable = call.request.repeatable;
    return client_call_->caller->room_for(*client_call_, bytes);
  }

  memory::Pool& pool_;
  Call* client_call_;
  size_t unanswered_ = 0;
  bool wakes_early_ = false;
};

constexpr std::string_view kOwnPrefix = "mcring:";

// A key for the proxy's own use that no other proxy has.
inline std::string own_key(std::string_view purpose) {
  return fmt::format("{}{}:{:08x}", kOwnPrefix, purpose, std::random_device()());
}

// Sends one call and waits for it. True if the server carried it out.
inline Task<bool> ask(Backend& backend, Call& call) {
  Replies replies(backend.context());
  replies.ask(backend, call);
  co_await replies;
  co_return call.succeeded();
}

}  // namespace mcring::routing
