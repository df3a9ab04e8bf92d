#include "load.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <sys/epoll.h>
#include <sys/prctl.h>

#include <algorithm>
#include <array>
#include <system_error>

namespace mcring::bench {
namespace {

using namespace std::chrono_literals;

[[noreturn]] void fail(const char* what) { throw std::system_error(errno, std::generic_category(), what); }

// Reports the result of SSL_read() or SSL_write() as a system call would.
ssize_t as_system_call(const SSL* session, int result) {
  if (result > 0) return result;
  const int why = SSL_get_error(session, result);
  errno = why == SSL_ERROR_WANT_READ || why == SSL_ERROR_WANT_WRITE ? EAGAIN : EPROTO;
  return -1;
}

}  // namespace

Load::Load(Endpoint target, const Shape& shape, const Pace& pace)
    : target_(target),
      keys_(shape.keys),
      workload_(shape),
      pace_(pace),
      epoll_(epoll_create1(0)),
      connections_(pace.connections) {
  prctl(PR_SET_TIMERSLACK, 1);
  if (pace.has_tls) tls_.reset(SSL_CTX_new(TLS_client_method()), SSL_CTX_free);
  for (Connection& connection : connections_) open(connection);
}

void Load::open(Connection& connection) {
  connection.socket = Descriptor(socket(target_.family(), SOCK_STREAM, 0));
  const int on = 1;
  setsockopt(connection.socket.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
  if (connect(connection.socket.get(), target_.data(), target_.size()) != 0) fail("connect");
  if (tls_) shake_hands(connection);
  epoll_event event{EPOLLIN, {&connection}};
  epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, connection.socket.get(), &event);
}

void Load::shake_hands(Connection& connection) {
  connection.tls.reset(SSL_new(tls_.get()));
  SSL_set_mode(connection.tls.get(), SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
  SSL_set_fd(connection.tls.get(), connection.socket.get());
  if (SSL_connect(connection.tls.get()) != 1) throw std::runtime_error("the TLS handshake failed");
  fcntl(connection.socket.get(), F_SETFL, O_NONBLOCK);
}

void Load::store_every_key() {
  Connection& connection = connections_[0];
  for (size_t key = 0; key < keys_;) {
    while (key < keys_ && connection.unsent.size() < 100'000)
      workload_.add_set(key++, connection.unsent, connection.expected, Clock::now());
    write(connection);
    finish();
  }
}

std::vector<float> Load::run(Clock::duration duration) {
  latencies_.clear();
  const Clock::time_point end = Clock::now() + duration;
  refilling_ = pace_.rate == 0;
  if (refilling_) {
    for (Connection& connection : connections_) send_batch(connection);
    while (Clock::now() < end && is_interrupted == 0) poll(10ms);
    refilling_ = false;
  } else {
    std::mt19937_64 random(2);
    std::exponential_distribution gap(pace_.rate);
    size_t turn = 0;
    for (Clock::time_point due = Clock::now(); due < end && is_interrupted == 0; poll(due - Clock::now())) {
      for (const Clock::time_point now = Clock::now(); due <= now;) {
        Connection& connection = connections_[turn++ % connections_.size()];
        for (size_t i = 0; i < pace_.depth; ++i)
          workload_.add_request(connection.unsent, connection.expected, due);
        write(connection);
        due += std::chrono::duration_cast<Clock::duration>(
            std::chrono::duration<double>(gap(random) * static_cast<double>(pace_.depth)));
      }
    }
  }
  finish();
  return std::move(latencies_);
}

void Load::finish() {
  const Clock::time_point deadline = Clock::now() + 20s;
  while (std::ranges::any_of(connections_,
                             [](const Connection& connection) { return !connection.expected.empty(); })) {
    if (Clock::now() > deadline) throw std::runtime_error("some replies never came");
    poll(10ms);
  }
}

void Load::send_batch(Connection& connection) {
  const Clock::time_point now = Clock::now();
  if (pace_.reconnect) {
    const linger reset{1, 0};  // or closed connections would use up the ports
    setsockopt(connection.socket.get(), SOL_SOCKET, SO_LINGER, &reset, sizeof(reset));
    open(connection);
  }
  for (size_t i = 0; i < pace_.depth; ++i) workload_.add_request(connection.unsent, connection.expected, now);
  write(connection);
}

void Load::write(Connection& connection) {
  const std::string_view rest = std::string_view(connection.unsent).substr(connection.sent);
  SSL* tls = connection.tls.get();
  const ssize_t sent =
      tls != nullptr ? as_system_call(tls, SSL_write(tls, rest.data(), static_cast<int>(rest.size())))
                     : send(connection.socket.get(), rest.data(), rest.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
  if (sent < 0 && errno != EAGAIN) fail("send");
  connection.sent += static_cast<size_t>(std::max<ssize_t>(sent, 0));
  const bool more = connection.sent < connection.unsent.size();
  if (!more) connection.unsent.resize(connection.sent = 0);
  if (std::exchange(connection.watching_writes, more) == more) return;
  epoll_event event{more ? EPOLLIN | EPOLLOUT : EPOLLIN, {&connection}};
  epoll_ctl(epoll_.get(), EPOLL_CTL_MOD, connection.socket.get(), &event);
}

void Load::read(Connection& connection) {
  SSL* tls = connection.tls.get();
  const ssize_t got =
      tls != nullptr ? as_system_call(tls, SSL_read(tls, buffer_.data(), static_cast<int>(buffer_.size())))
                     : recv(connection.socket.get(), buffer_.data(), buffer_.size(), MSG_DONTWAIT);
  if (got < 0 && errno == EAGAIN) return;
  if (got <= 0) throw std::runtime_error("the target closed a connection");
  const Clock::time_point now = Clock::now();
  for (std::string_view bytes(buffer_.data(), static_cast<size_t>(got)); !bytes.empty();) {
    if (connection.expected.empty())
      throw std::runtime_error(fmt::format("a surplus reply: {:?}", bytes.substr(0, 60)));
    Expected& piece = connection.expected.front();
    const size_t common = std::min(bytes.size(), piece.bytes.size());
    if (bytes.substr(0, common) != piece.bytes.substr(0, common)) {
      throw std::runtime_error(
          fmt::format("expected {:?} but got {:?}", piece.bytes.substr(0, 60), bytes.substr(0, 60)));
    }
    bytes.remove_prefix(common);
    piece.bytes.remove_prefix(common);
    if (!piece.bytes.empty()) break;
    if (piece.asked != Clock::time_point())
      latencies_.push_back(std::chrono::duration<float, std::micro>(now - piece.asked).count());
    connection.expected.pop_front();
  }
  if (refilling_ && connection.expected.empty()) send_batch(connection);
}

void Load::poll(Clock::duration longest) {
  std::array<epoll_event, 256> events;
  const timespec timeout{0, std::clamp<Clock::duration>(longest, 0s, 10ms).count()};
  const int ready = epoll_pwait2(epoll_.get(), events.data(), events.size(), &timeout, nullptr);
  for (int i = 0; i < ready; ++i) {
    Connection& connection = *static_cast<Connection*>(events[i].data.ptr);
    if ((events[i].events & EPOLLOUT) != 0) write(connection);
    if (events[i].events != EPOLLOUT) read(connection);
  }
}

}  // namespace mcring::bench
