#pragma once

#include "net/acceptor.h"
#include "net/proxy.h"

namespace mcring::admin {

// twemproxy's statistics port: it writes one line to whoever connects, reads nothing, and closes. Runs on the
// control thread.
class StatsPort {
 public:
  // Throws net::BindError.
  StatsPort(net::Proxy& proxy, const placement::Address& address);

 private:
  routing::Task<> answer(net::Descriptor client);

  net::Proxy& proxy_;
  net::Acceptor acceptor_;
  size_t clients_ = 0;
  routing::Tasks tasks_;
};

}  // namespace mcring::admin
