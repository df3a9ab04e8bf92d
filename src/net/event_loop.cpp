#include "net/event_loop.h"

#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/post.hpp>
#include <thread>

namespace mcring {
namespace {

Duration thread_cpu_time() {
  timespec used{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
  return std::chrono::seconds(used.tv_sec) + std::chrono::nanoseconds(used.tv_nsec);
}

}  // namespace

EventLoop::EventLoop(Process& process, size_t thread)
    : context_(process, thread,
               {.wake =
                    [this] {
                      if (running_) asio::post(io_, handler([this] { run_jobs(); }));
                    },
                .submit = [this](std::function<void()> work) { post(std::move(work)); }}),
      io_(BOOST_ASIO_CONCURRENCY_HINT_UNSAFE_IO),  // sockets and timers stay on one thread
      timer_(io_) {
  context_.scheduler.set_time(std::chrono::steady_clock::now());
}

void EventLoop::post(std::function<void()> work) {
  asio::post(io_, [this, work = std::move(work)] {
    context_.scheduler.set_time(std::chrono::steady_clock::now());
    work();
  });
}

void EventLoop::run() {
  const auto guard = asio::make_work_guard(io_);
  while (!io_.stopped()) {
    if (nap_policy_.is_due(context_.now())) nap_policy_.end_period(context_.now(), thread_cpu_time());
    if (nap_policy_.should_nap()) {
      if (io_.poll_one() > 0) continue;
      std::this_thread::sleep_for(NapPolicy::kNap);
    }
    io_.run_one();
  }
  running_ = false;
  context_.tasks.clear();
}

void EventLoop::run_jobs() {
  context_.scheduler.run();
  // Setting the timer is a system call, so a timer that is already set for an earlier time is left as it is.
  const std::optional<Time> due = context_.scheduler.next_alarm();
  if (!due || (timer_due_ && *timer_due_ <= *due)) return;
  timer_due_ = due;
  timer_.expires_at(*due);
  timer_.async_wait(handler([this](ErrorCode error) {
    if (error) return;
    timer_due_.reset();
    run_jobs();
  }));
}

}  // namespace mcring
