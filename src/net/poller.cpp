#include "net/poller.h"

#include <sys/socket.h>

#include <array>
#include <span>
#include <system_error>

namespace mcring {

Poller::Poller(Scheduler& scheduler) : scheduler_(scheduler), epoll_(epoll_create1(EPOLL_CLOEXEC)) {
  if (!epoll_.is_open())
    throw std::system_error(errno, std::generic_category(), "cannot create an epoll set");
}

size_t Poller::poll() {
  std::array<epoll_event, 128> events;
  const auto count =
      static_cast<size_t>(std::max(epoll_wait(epoll_.get(), events.data(), events.size(), 0), 0));
  // No job runs meanwhile, so none of these sockets can have gone.
  for (const epoll_event& event : std::span(events).first(count))
    static_cast<PolledSocket*>(event.data.ptr)->on_report(event.events);
  return count;
}

void PolledSocket::open(Descriptor socket) {
  close();
  socket_ = std::move(socket);
  ready_ = writable;
}

void PolledSocket::close() {
  // Closing alone would leave it in the set while a child process has a copy.
  if (watched_ != 0) watch(0);
  socket_ = Descriptor();
  ready_ = 0;
}

void PolledSocket::on_report(uint32_t events) {
  const auto reported = static_cast<uint8_t>((events & (EPOLLERR | EPOLLHUP)) != 0 ? watched_ : events);
  // The owner has not acted on the last report, so it is not told again until it asks.
  if (const uint8_t ignored = reported & ready_ & watched_; ignored != 0) watch(watched_ ^ ignored);
  if ((reported & ~ready_) != 0) poller_.scheduler_.post(on_ready_);
  ready_ |= reported;
}

void PolledSocket::watch(uint8_t events) {
  epoll_event event{events, {this}};
  const int change = events == 0 ? EPOLL_CTL_DEL : watched_ == 0 ? EPOLL_CTL_ADD : EPOLL_CTL_MOD;
  if (epoll_ctl(poller_.descriptor(), change, descriptor(), &event) == 0 || change != EPOLL_CTL_ADD) {
    watched_ = events;
    return;
  }
  // The kernel has no room to watch it. Its owner finds the connection ended, and closes it as usual.
  shutdown(descriptor(), SHUT_RDWR);
  on_report(readable | writable);
}

}  // namespace mcring
