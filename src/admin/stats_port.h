#pragma once

#include "daemon/proxy.h"
#include "net/acceptor.h"

namespace mcring::admin {

// twemproxy's statistics port: it writes one line to whoever connects, reads nothing, and closes. Runs on the
// control thread.
class StatsPort {
 public:
  // Throws BindError.
  StatsPort(Proxy& proxy, const placement::Address& address);

 private:
  Task<> answer(Descriptor client);

  Proxy& proxy_;
  Acceptor acceptor_;
  size_t clients_ = 0;
  Tasks tasks_;
};

}  // namespace mcring::admin
