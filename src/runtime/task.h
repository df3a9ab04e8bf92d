#pragma once

#include <coroutine>
#include <exception>
#include <utility>

#include "runtime/scheduler.h"

// Coroutines on a Scheduler, for work that takes several steps. The plain path uses none, since a frame is an
// allocation.
namespace mcring {

// The language chooses these names, and calls the functions on an object.
// NOLINTBEGIN(readability-convert-member-functions-to-static,readability-identifier-naming)

namespace detail {
template <typename Value>
struct Result {
  Value value{};
  void return_value(Value returned) { value = std::move(returned); }
  Value take() { return std::move(value); }
};
template <>
struct Result<void> {
  void return_void() {}
  void take() {}
};
}  // namespace detail

// Starts when awaited. Destroying it destroys the frame, wherever it is waiting.
template <typename Value = void>
class [[nodiscard]] Task {
 public:
  struct promise_type;
  using Handle = std::coroutine_handle<promise_type>;

  struct Finish : std::suspend_always {
    std::coroutine_handle<> await_suspend(Handle self) noexcept { return self.promise().awaiter; }
  };
  struct promise_type : detail::Result<Value> {
    std::coroutine_handle<> awaiter;

    Task get_return_object() { return Task(Handle::from_promise(*this)); }
    std::suspend_always initial_suspend() { return {}; }
    Finish final_suspend() noexcept { return {}; }
    void unhandled_exception() { std::terminate(); }
  };

  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, {})) {}
  ~Task() {
    if (handle_) handle_.destroy();
  }

  bool await_ready() const { return false; }
  Handle await_suspend(std::coroutine_handle<> awaiter) {
    handle_.promise().awaiter = awaiter;
    return handle_;
  }
  Value await_resume() { return handle_.promise().take(); }

 private:
  explicit Task(Handle handle) : handle_(handle) {}

  Handle handle_;
};

// Owns tasks that nobody awaits, and destroys those that are unfinished when it goes.
class Tasks : boost::noncopyable {
 public:
  Tasks() = default;
  ~Tasks() { clear(); }

  // Runs the task at once, as far as its first wait.
  void spawn(Task<> task) { own(*this, std::move(task)); }
  bool empty() const { return running_.empty(); }
  void clear() {
    while (!empty()) std::coroutine_handle<Promise>::from_promise(running_.front()).destroy();
  }

 private:
  struct Promise;
  struct Owned {
    using promise_type = Promise;
  };
  struct Promise {
    ListHook link;

    Promise(Tasks& tasks, Task<>& /*task*/) { tasks.running_.push_back(*this); }
    Owned get_return_object() { return {}; }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };

  static Owned own(Tasks& /*tasks*/, Task<> task) { co_await task; }

  IntrusiveList<Promise, &Promise::link> running_;
};

// The base of everything that a task waits for. The task is resumed from the scheduler, never from inside
// whoever woke it.
class Waiter {
 public:
  void await_suspend(std::coroutine_handle<> handle) { handle_ = handle; }
  void await_resume() const {}

 protected:
  explicit Waiter(Scheduler& scheduler) : scheduler_(scheduler) {}

  void wake() {
    if (handle_) scheduler_.post(job_);
  }
  void wake_at(Time due) { scheduler_.post_at(job_, due); }

 private:
  void resume() {
    job_.cancel_alarm();
    if (handle_) std::exchange(handle_, {}).resume();
  }

  Scheduler& scheduler_;
  std::coroutine_handle<> handle_;
  Job job_ = Job::calling<&Waiter::resume>(this);
};

class Sleep : public Waiter {
 public:
  Sleep(Scheduler& scheduler, Duration duration) : Waiter(scheduler) { wake_at(scheduler.now() + duration); }
  bool await_ready() const { return false; }
};

// Wakes the one task that waits for it. A notice that comes while the task is busy is kept.
class Signal : boost::noncopyable {
  // It lives in the task's frame, so a task that has been destroyed is never woken.
  struct Wait : Waiter {
    Wait(Signal& signal, Time due) : Waiter(signal.scheduler_) {
      signal.waits_.push_back(*this);
      wake_at(due);
    }
    bool await_ready() const { return false; }
    using Waiter::wake;

    ListHook link;
  };

 public:
  explicit Signal(Scheduler& scheduler) : scheduler_(scheduler) {}

  void notify() {
    is_notified_ = true;
    for (Wait& wait : waits_) wait.wake();
  }
  // Waits for a notice, but for no longer than until `due`.
  Task<> until(Time due) {
    if (!is_notified_) {
      Wait wait(*this, due);
      co_await wait;
    }
    is_notified_ = false;
  }

 private:
  Scheduler& scheduler_;
  IntrusiveList<Wait, &Wait::link> waits_;
  bool is_notified_ = false;
};

// Waits for something that gives no signal. False if it has not come about within `limit`.
template <typename Condition>
Task<bool> poll_until(Scheduler& scheduler, Duration limit, Condition is_met) {
  for (const Time start = scheduler.running_time(); !is_met();) {
    const Duration waited = scheduler.running_time() - start;
    if (waited >= limit) co_return false;
    co_await Sleep(scheduler, poll_interval(waited));
  }
  co_return true;
}

// Runs tasks side by side. Awaiting it waits for them all.
class TaskGroup : public Waiter {
 public:
  explicit TaskGroup(Scheduler& scheduler) : Waiter(scheduler) {}

  void spawn(Task<> task) {
    ++unfinished_;
    tasks_.spawn(count(std::move(task)));
  }
  bool await_ready() const { return unfinished_ == 0; }

 private:
  Task<> count(Task<> task) {
    co_await task;
    if (--unfinished_ == 0) wake();
  }

  size_t unfinished_ = 0;
  Tasks tasks_;
};

// A place in a queue of tasks. Awaiting it waits until every earlier ticket has been destroyed.
class Ticket : public Waiter {
  ListHook link_;

 public:
  using Queue = IntrusiveList<Ticket, &Ticket::link_>;

  Ticket(Scheduler& scheduler, Queue& queue) : Waiter(scheduler), queue_(queue) { queue_.push_back(*this); }
  ~Ticket() {
    const bool first = await_ready();
    link_.unlink();
    if (first && !queue_.empty()) queue_.front().wake();
  }
  bool await_ready() const { return &queue_.front() == this; }

 private:
  Queue& queue_;
};

// NOLINTEND(readability-convert-member-functions-to-static,readability-identifier-naming)

}  // namespace mcring
