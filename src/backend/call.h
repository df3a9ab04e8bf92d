#pragma once

#include <utility>

#include "memory/buffer.h"
#include "protocol/request.h"
#include "runtime/scheduler.h"
#include "topology/failure.h"

namespace mcring {

using protocol::Code;
using protocol::Command;
using protocol::Effect;

struct Call;

// Whoever waits for calls. It must keep each alive until on_answer(), which comes exactly once, perhaps from
// inside the function that took the call.
class Caller {
 public:
  virtual void on_answer(Call& call) = 0;
  // A buffer for a reply with a value. If it has no capacity, the value is dropped and the call fails with
  // no_room.
  virtual memory::Buffer room_for(Call& call, size_t bytes) = 0;

 protected:
  ~Caller() = default;
};

// One request on its way to a server, and then its outcome.
struct Call {
  protocol::Request request;  // The caller keeps the memory that it views valid.
  memory::Buffer value;       // the data block with its line ending; gone once sent
  int32_t ttl_cap = 0;        // seconds
  // The proxy reads this for itself, so a win token in the reply has to be returned.
  bool is_internal = false;
  // If the outcome is unknown, the item is current either way and need not be deleted.
  bool spares_item = false;
  // It only removes the item or deals with a marker, so it need not wait for the repair of its key.
  bool ignores_ledger = false;
  Caller* caller = nullptr;

  Failure failure = Failure::none;
  protocol::Code code = protocol::Code::invalid;  // `end` for a key of a retrieval that missed
  bool was_sent = false;
  memory::Buffer reply;  // as the server sent it, except for a retrieval's END

  // These belong to the Backend that has the call.
  Call* next = nullptr;
  Time queued_at;
  Time sent_at;
  Duration credit_before{};
  uint32_t queued_bytes = 0;
  bool ends_command = true;   // false for all but the last key of a merged get
  bool is_duplicate = false;  // It shares the reply of the call before it, which has the same key.
  // `mn` was sent just before it, so the server cannot drop earlier replies for its sake.
  bool has_barrier = false;
  bool awaits_barrier = false;

  void answer() { caller->on_answer(*this); }
  void fail(Failure why) {
    failure = why;
    reply = {};
    answer();
  }
  // Takes over the outcome of a call that was made for this one.
  void answer_as(Call& other) {
    was_sent = true;
    request.repeatable = other.request.repeatable;
    failure = other.failure;
    code = other.code;
    reply = std::move(other.reply);
    answer();
  }
  // Makes `reply` large enough for `bytes`. If the caller has no room, this sets Failure::no_room and returns
  // false.
  bool make_room(size_t bytes) {
    if (reply.capacity() < bytes) {
      reply = {};
      reply = caller->room_for(*this, bytes);
    }
    if (reply.capacity() == 0) failure = Failure::no_room;
    return failure == Failure::none;
  }
  // Whether the server did what was asked, whatever it found.
  bool succeeded() const { return has_reply() && !is_error(code); }
  // An error line is a reply too.
  bool has_reply() const { return failure == Failure::none && code != protocol::Code::invalid; }
};

// A first-in, first-out queue of calls that it does not own.
class CallQueue {
 public:
  bool empty() const { return first_ == nullptr; }
  size_t size() const { return size_; }
  size_t bytes() const { return bytes_; }
  Call& front() const { return *first_; }

  Call& back() const { return *last_; }

  void insert_after(Call& earlier, Call& call) {
    if (&earlier == last_) return push(call);
    call.next = std::exchange(earlier.next, &call);
    ++size_;
    bytes_ += call.queued_bytes;
  }
  void push(Call& call) {
    call.next = nullptr;
    (empty() ? first_ : last_->next) = &call;
    last_ = &call;
    ++size_;
    bytes_ += call.queued_bytes;
  }
  Call& pop() {
    --size_;
    bytes_ -= first_->queued_bytes;
    return *std::exchange(first_, first_->next);
  }

 private:
  Call* first_ = nullptr;
  Call* last_ = nullptr;
  size_t size_ = 0;
  size_t bytes_ = 0;
};

}  // namespace mcring
