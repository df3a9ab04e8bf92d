#pragma once

#include <stdexcept>
#include <string>

#include "config/config.h"
#include "net/descriptor.h"

namespace mcring::net {

// What went wrong, and what to do about it.
struct BindError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// A bound, non-blocking socket. A Unix socket's file goes with it.
class ListeningSocket {
 public:
  // Throws BindError.
  ListeningSocket(const config::Listener& listener, const config::Pool& pool);
  ListeningSocket(const ListeningSocket&) = delete;
  ListeningSocket& operator=(const ListeningSocket&) = delete;
  ~ListeningSocket();

  // Applies the settings that can change while it listens. Accepted sockets inherit them.
  void configure(const config::Listener& listener, const config::Pool& pool) const;
  int descriptor() const { return socket_.get(); }

 private:
  Descriptor socket_;
  std::string path_;
};

}  // namespace mcring::net
