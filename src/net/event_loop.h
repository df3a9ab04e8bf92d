#pragma once

#include <boost/asio/bind_allocator.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/basic_stream_descriptor.hpp>
#include <boost/asio/steady_timer.hpp>

#include "net/nap_policy.h"
#include "net/poller.h"
#include "runtime/context.h"

namespace mcring {

namespace asio = boost::asio;
using ErrorCode = boost::system::error_code;
using Executor = asio::io_context::executor_type;

// Gives Asio's operations their memory from the thread's Allocator.
template <typename Value>
struct HandlerAllocator {
  using value_type = Value;
  memory::Allocator* allocator;

  explicit HandlerAllocator(memory::Allocator& source) : allocator(&source) {}
  template <typename Other>
  explicit HandlerAllocator(const HandlerAllocator<Other>& other) : allocator(other.allocator) {}

  Value* allocate(size_t count) {
    return reinterpret_cast<Value*>(allocator->take(count * sizeof(Value)).data());
  }
  void deallocate(Value* block, size_t count) {
    allocator->give_back({reinterpret_cast<char*>(block), count * sizeof(Value)});
  }
  bool operator==(const HandlerAllocator&) const = default;
};

// One thread's io_context, and the host of its Scheduler. The scheduler runs once after each batch of ready
// sockets, and one timer serves all its alarms.
class EventLoop {
 public:
  EventLoop(Process& process, size_t thread);
  ~EventLoop();

  asio::io_context& io() { return io_; }
  Scheduler& scheduler() { return context_.scheduler; }
  Time now() const { return context_.now(); }
  Context& context() { return context_; }
  NapPolicy& nap_policy() { return nap_policy_; }
  Poller& poller() { return poller_; }
  // Brings now() up to date, as is done for each event.
  void read_clock() { context_.scheduler.set_time(std::chrono::steady_clock::now()); }

  // Wraps a completion handler of this thread, so that it allocates nothing and sees the present time.
  template <typename Handler>
  auto handler(Handler inner) {
    return asio::bind_allocator(HandlerAllocator<void>(context_.memory),
                                [this, inner = std::move(inner)](auto... results) {
                                  read_clock();
                                  inner(results...);
                                });
  }

  // Has this loop's thread call `work`. The only function here that other threads may call.
  void post(std::function<void()> work);
  // Waits for something to happen, and does all that follows from it.
  void turn();
  // Takes turns until stop().
  void run();
  void stop() { io_.stop(); }

 private:
  void nap_and_poll();
  void wait_for_event();

  Context context_;  // This comes first, since the operations that io_ destroys give memory back to it.
  asio::io_context io_;
  asio::basic_waitable_timer<std::chrono::steady_clock, asio::wait_traits<std::chrono::steady_clock>,
                             Executor>
      timer_;
  std::optional<Time> timer_due_;
  Poller poller_{context_.scheduler};
  asio::posix::basic_stream_descriptor<Executor> watcher_{io_, poller_.descriptor()};
  bool is_watching_ = false;
  bool has_jobs_ = false;
  NapPolicy nap_policy_;
  Time turn_began_;
};

}  // namespace mcring
