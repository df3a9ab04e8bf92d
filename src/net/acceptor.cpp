#include "net/acceptor.h"

#include "telemetry/log.h"

namespace mcring {

Acceptor::Acceptor(EventLoop& loop, std::shared_ptr<const ListeningSocket> socket, OnClient on_client)
    : loop_(loop),
      socket_(std::move(socket)),
      on_client_(std::move(on_client)),
      watcher_(loop.io(), socket_->descriptor()) {
  wait();
}

void Acceptor::wait() {
  watcher_.async_wait(
      asio::posix::descriptor_base::wait_read,
      loop_.handler([this, alive = std::weak_ptr(alive_)](ErrorCode /*error*/) {
        if (alive.expired()) return;
        // A few at a time, so that a flood of connections does not starve those already there.
        if (accept(16)) return wait();
        Scheduler& scheduler = loop_.scheduler();
        static log::Throttle throttle;
        if (throttle.allows(scheduler.now()))
          log::error("cannot accept connections: out of file descriptors; raise the limit (ulimit -n)");
        scheduler.post_at(retry_, scheduler.now() + std::chrono::milliseconds(50));
      }));
}

bool Acceptor::accept(size_t most) {
  for (; most > 0; --most) {
    Descriptor client(accept4(socket_->descriptor(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (!client.is_open()) return errno != EMFILE && errno != ENFILE && errno != ENOBUFS && errno != ENOMEM;
    on_client_(std::move(client));
  }
  return true;
}

}  // namespace mcring
