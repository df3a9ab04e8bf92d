#pragma once

#include <sys/epoll.h>

#include "os/descriptor.h"
#include "runtime/scheduler.h"

namespace mcring {

// Finds out which of a thread's sockets are ready. The event loop has Asio watch it as one descriptor.
//
// Asio's own sockets try each read before they wait, mostly in vain, and a waiting read needs a buffer. This
// is level-triggered, so a socket is read only when it has something, and an end of stream cannot be missed.
class Poller : boost::noncopyable {
 public:
  explicit Poller(Scheduler& scheduler);

  // Readable while any socket is ready.
  int descriptor() const { return epoll_.get(); }
  // Posts the jobs of sockets that have become ready, and returns how many sockets are. It never blocks.
  size_t poll();

 private:
  friend class PolledSocket;

  Scheduler& scheduler_;
  const Descriptor epoll_;
};

// A non-blocking socket, and what its Poller has reported of it. A report stands until await() takes it back.
class PolledSocket : boost::noncopyable {
 public:
  enum Event : uint8_t { readable = EPOLLIN, writable = EPOLLOUT };

  PolledSocket(Poller& poller, Job& on_ready) : poller_(poller), on_ready_(on_ready) {}
  ~PolledSocket() { close(); }

  // A new socket counts as writable.
  void open(Descriptor socket);
  void close();
  int descriptor() const { return socket_.get(); }
  bool is_open() const { return socket_.is_open(); }

  bool is(Event event) const { return (ready_ & event) != 0; }
  // Has `on_ready` run when the event next holds.
  void await(Event event) {
    ready_ &= static_cast<uint8_t>(~event);
    if ((watched_ & event) == 0) watch(watched_ | event);
  }

 private:
  friend class Poller;

  void on_report(uint32_t events);
  void watch(uint8_t events);

  Poller& poller_;
  Job& on_ready_;
  Descriptor socket_;
  uint8_t ready_ = 0;
  uint8_t watched_ = 0;
};

}  // namespace mcring
