#pragma once

#include <algorithm>
#include <boost/core/noncopyable.hpp>
#include <boost/intrusive/list.hpp>
#include <boost/intrusive/set.hpp>
#include <chrono>
#include <functional>
#include <optional>

namespace mcring {

using namespace std::chrono_literals;
using Time = std::chrono::steady_clock::time_point;
using Duration = std::chrono::steady_clock::duration;

constexpr double in_seconds(Duration duration) { return std::chrono::duration<double>(duration).count(); }

// How long to pause before looking again at something that gives no signal, such as another thread's memory.
constexpr Duration poll_interval(Duration waited) { return std::clamp<Duration>(waited / 4, 200us, 50ms); }

// An element of an IntrusiveList leaves it when destroyed.
using AutoUnlink = boost::intrusive::link_mode<boost::intrusive::auto_unlink>;
using ListHook = boost::intrusive::list_member_hook<AutoUnlink>;
template <typename Element, ListHook Element::*Member>
using IntrusiveList =
    boost::intrusive::list<Element, boost::intrusive::member_hook<Element, ListHook, Member>,
                           boost::intrusive::constant_time_size<false>>;

// A member function that a Scheduler can call later. Queueing allocates nothing, and destroying a job cancels
// it.
class Job : boost::noncopyable {
 public:
  template <auto Method, typename Object>
  static Job calling(Object* object) {
    return {[](void* self) { (static_cast<Object*>(self)->*Method)(); }, object};
  }

  bool has_alarm() const { return alarm_.is_linked(); }
  void cancel_alarm() { alarm_.unlink(); }

 private:
  friend class Scheduler;
  using Alarm = boost::intrusive::set_member_hook<AutoUnlink>;

  Job(void (*function)(void*), void* object) : function_(function), object_(object) {}
  friend bool operator<(const Job& a, const Job& b) { return a.due_ < b.due_; }

  void (*function_)(void*);
  void* object_;
  ListHook link_;
  Alarm alarm_;
  Time due_;
};

// One thread's pending work and its idea of the time. It has no clock and no sockets: a host, which is Asio
// or a simulation, tells it the time and calls run() at the end of each turn.
class Scheduler {
 public:
  struct Host {
    std::function<void()> wake;                         // asks for a call of run()
    std::function<void(std::function<void()>)> submit;  // has the scheduler's thread call a function
  };

  explicit Scheduler(Host host) : host_(std::move(host)) {}

  // Has this thread call `work`. It is the only function here that other threads may call.
  void submit(std::function<void()> work) const { host_.submit(std::move(work)); }

  Time now() const { return now_; }
  void set_time(Time now) {
    if (now - now_ > kShortestPause) note_pause(now);
    now_ = now;
  }
  // How long, in all, the thread has had work and not run, as when a CPU quota stops the process. Nobody else
  // is to blame for that time, so deadlines leave it out.
  Duration paused() const { return paused_; }
  Time running_time() const { return now_ - paused_; }

  // Runs the job in this turn, or in the next if none is under way. A job that is already queued keeps its
  // place.
  void post(Job& job) { enqueue(soon_, job); }
  // Runs the job after all those from post(), so that a socket is written once for all that the turn
  // produced.
  void post_last(Job& job) { enqueue(last_, job); }
  // Sets the job's alarm. A job that already has an earlier alarm keeps that one.
  void post_at(Job& job, Time due);

  void run();
  std::optional<Time> next_alarm() const;

 private:
  using Queue = IntrusiveList<Job, &Job::link_>;

  static constexpr Duration kShortestPause = 10ms;

  void note_pause(Time now);
  void enqueue(Queue& queue, Job& job) {
    if (job.link_.is_linked()) return;
    queue.push_back(job);
    wake();
  }
  void wake() {
    if (host_awake_) return;
    host_awake_ = true;
    host_.wake();
  }

  const Host host_;
  bool host_awake_ = false;
  Time now_;
  Duration paused_{};
  Queue soon_;
  Queue last_;
  boost::intrusive::multiset<Job, boost::intrusive::member_hook<Job, Job::Alarm, &Job::alarm_>,
                             boost::intrusive::constant_time_size<false>>
      alarms_;
};

}  // namespace mcring
