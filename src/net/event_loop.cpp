#include "net/event_loop.h"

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
               {.wake = [this] { has_jobs_ = true; },
                .submit = [this](std::function<void()> work) { post(std::move(work)); }}),
      io_(BOOST_ASIO_CONCURRENCY_HINT_UNSAFE_IO),  // sockets and timers stay on one thread
      timer_(io_) {
  // Asio stops by itself when nothing waits in it, as is so between turns.
  io_.get_executor().on_work_started();
  read_clock();
}

EventLoop::~EventLoop() {
  context_.tasks.clear();  // Some have sockets in the poller.
  watcher_.release();
}

void EventLoop::post(std::function<void()> work) {
  asio::post(io_, [this, work = std::move(work)] {
    read_clock();
    work();
  });
}

void EventLoop::run() {
  while (!io_.stopped()) turn();
  context_.tasks.clear();
}

void EventLoop::turn() {
  if (nap_policy_.is_due(now())) nap_policy_.end_period(now(), thread_cpu_time());
  context_.is_loaded = nap_policy_.should_nap();
  if (context_.is_loaded) {
    nap_and_poll();
  } else if (!has_jobs_) {
    wait_for_event();
  }
  context_.scheduler.run();
  has_jobs_ = false;
}

// A loop that never waits needs no timer, and asks the poller itself.
void EventLoop::nap_and_poll() {
  read_clock();
  std::this_thread::sleep_for(NapPolicy::nap_after(now() - turn_began_));
  io_.poll();
  poller_.poll();
  read_clock();
  turn_began_ = now();
}

void EventLoop::wait_for_event() {
  // Setting the timer is a system call, so a timer that is already set for an earlier time is left as it is.
  if (const std::optional<Time> due = context_.scheduler.next_alarm();
      due && (!timer_due_ || *due < *timer_due_)) {
    timer_due_ = due;
    timer_.expires_at(*due);
    timer_.async_wait(handler([this](ErrorCode error) {
      if (!error) timer_due_.reset();
    }));
  }
  if (!std::exchange(is_watching_, true)) {
    watcher_.async_wait(asio::posix::descriptor_base::wait_read, handler([this](ErrorCode /*error*/) {
                          is_watching_ = false;
                          poller_.poll();
                        }));
  }
  io_.run_one();
}

}  // namespace mcring
