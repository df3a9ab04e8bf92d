#pragma once

#include <stdexcept>
#include <string>

#include "config/config.h"
#include "os/descriptor.h"
#include "os/endpoint.h"

namespace mcring {

// What went wrong, and what to do about it.
struct BindError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// A bound, non-blocking socket. Destroying it removes the file of a Unix socket that it made.
class ListeningSocket {
 public:
  // Takes a socket that systemd has bound to the address, or else binds one. Throws BindError.
  ListeningSocket(const config::Listener& listener, const config::Pool& pool, const Resolved& resolved);
  // Looks the address up first, which blocks.
  ListeningSocket(const config::Listener& listener, const config::Pool& pool)
      : ListeningSocket(listener, pool, resolve(listener.address)) {}
  ListeningSocket(const ListeningSocket&) = delete;
  ListeningSocket& operator=(const ListeningSocket&) = delete;
  ~ListeningSocket();

  // Applies the settings that can change while it listens. Accepted sockets inherit them.
  void configure(const config::Listener& listener, const config::Pool& pool) const;
  int descriptor() const { return socket_.get(); }
  // Whether the socket is systemd's, and so goes on listening when this process has gone.
  bool is_inherited() const { return inherited_; }

 private:
  Descriptor socket_;
  std::string path_;
  bool inherited_ = false;
};

}  // namespace mcring
