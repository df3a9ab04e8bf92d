#include "net/event_loop.h"

#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/post.hpp>

namespace mcring::net {

EventLoop::EventLoop(routing::Process& process, size_t thread)
    : context_(process, thread,
               [this] {
                 if (running_) asio::post(io_, handler([this] { run_jobs(); }));
               }),
      io_(BOOST_ASIO_CONCURRENCY_HINT_UNSAFE_IO),  // sockets and timers stay on one thread
      timer_(io_) {
  context_.loop.set_time(std::chrono::steady_clock::now());
}

void EventLoop::post(std::function<void()> work) {
  asio::post(io_, [this, work = std::move(work)] {
    context_.loop.set_time(std::chrono::steady_clock::now());
    work();
  });
}

void EventLoop::run() {
  const auto guard = asio::make_work_guard(io_);
  io_.run();
  running_ = false;
  context_.tasks.clear();
}

void EventLoop::run_jobs() {
  context_.loop.run();
  // Setting the timer is a system call, so one that is set early enough is left to ring for nothing.
  const std::optional<routing::Time> due = context_.loop.next_alarm();
  if (!due || (timer_due_ && *timer_due_ <= *due)) return;
  timer_due_ = due;
  timer_.expires_at(*due);
  timer_.async_wait(handler([this](ErrorCode error) {
    if (error) return;
    timer_due_.reset();
    run_jobs();
  }));
}

}  // namespace mcring::net
