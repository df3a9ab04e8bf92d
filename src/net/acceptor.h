#pragma once

#include <boost/asio/posix/basic_stream_descriptor.hpp>
#include <functional>
#include <memory>

#include "net/event_loop.h"
#include "os/listening_socket.h"

namespace mcring {

// Takes connections off a listening socket for as long as it lives, on its loop's thread.
class Acceptor : boost::noncopyable {
 public:
  using OnClient = std::function<void(Descriptor)>;

  Acceptor(EventLoop& loop, std::shared_ptr<const ListeningSocket> socket, OnClient on_client);
  ~Acceptor() { watcher_.release(); }

  // Takes up to `most` of those waiting now. False if the process is out of descriptors.
  bool accept(size_t most);
  const ListeningSocket& socket() const { return *socket_; }

 private:
  void wait();

  EventLoop& loop_;
  const std::shared_ptr<const ListeningSocket> socket_;
  const OnClient on_client_;
  asio::posix::basic_stream_descriptor<Executor> watcher_;
  // A wait may complete after the acceptor has gone.
  const std::shared_ptr<const bool> alive_ = std::make_shared<bool>();
  Job retry_ = Job::calling<&Acceptor::wait>(this);
};

}  // namespace mcring
