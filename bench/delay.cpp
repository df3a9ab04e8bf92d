// Stands in for a network: relays loopback ports, holding what the servers answer for a fixed time.
// Usage: delay MICROSECONDS LISTEN_PORT SERVER_PORT [LISTEN_PORT SERVER_PORT]...
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/prctl.h>

#include <chrono>
#include <deque>
#include <iostream>

#include "os/descriptor.h"
#include "os/endpoint.h"
#include "os/listening_socket.h"

namespace mcring::bench {
namespace {

using Clock = std::chrono::steady_clock;

class Delay {
 public:
  explicit Delay(Clock::duration delay) : delay_(delay) {}

  void add_route(uint16_t listen, uint16_t server) {
    watch(listeners_.emplace_back(config::Listener{{"127.0.0.1", listen}}, config::Pool()).descriptor(), -1);
    servers_.push_back(resolve_literal({"127.0.0.1", server}).endpoints.at(0));
  }

  [[noreturn]] void run() {
    for (;;) {
      for (; !held_.empty() && held_.front().due <= Clock::now(); held_.pop_front())
        pass_on(held_.front().to, held_.front().bytes);
      const Clock::duration wait =
          held_.empty() ? std::chrono::milliseconds(500) : held_.front().due - Clock::now();
      const timespec timeout{0, std::max<int64_t>(0, wait.count())};
      if (ppoll(watched_.data(), watched_.size(), &timeout, nullptr) <= 0) continue;
      for (size_t i = 0; i < watched_.size(); ++i) {
        if (watched_[i].revents != 0) i < listeners_.size() ? accept_on(i) : relay(i);
      }
    }
  }

 private:
  struct Held {
    Clock::time_point due;
    int to;
    std::string bytes;
  };

  static void pass_on(int to, std::string_view bytes) { send(to, bytes.data(), bytes.size(), MSG_NOSIGNAL); }

  void watch(int socket, int peer) {
    watched_.push_back({socket, POLLIN, 0});
    peers_.push_back(peer);
  }

  // After the listeners, sockets come in pairs: the client's, then the server's.
  void accept_on(size_t route) {
    const int client = accept(watched_[route].fd, nullptr, nullptr);
    const int server = socket(AF_INET, SOCK_STREAM, 0);
    const int on = 1;
    setsockopt(server, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
    if (connect(server, servers_[route].data(), servers_[route].size()) != 0)
      throw std::runtime_error("cannot reach a server");
    watch(client, server);
    watch(server, client);
  }

  // A run opens few connections, so closed ones are only ignored.
  void relay(size_t index) {
    const ssize_t got = recv(watched_[index].fd, buffer_.data(), buffer_.size(), 0);
    if (got <= 0) {
      watched_[index].fd = -1;
    } else if (const std::string_view bytes(buffer_.data(), static_cast<size_t>(got));
               (index - listeners_.size()) % 2 == 0) {
      pass_on(peers_[index], bytes);
    } else {
      held_.push_back({Clock::now() + delay_, peers_[index], std::string(bytes)});
    }
  }

  Clock::duration delay_;
  std::deque<ListeningSocket> listeners_;
  std::vector<Endpoint> servers_;
  std::vector<pollfd> watched_;
  std::vector<int> peers_;
  std::deque<Held> held_;
  std::vector<char> buffer_ = std::vector<char>(256 << 10);
};

}  // namespace
}  // namespace mcring::bench

int main(int argc, char** argv) {
  try {
    if (argc < 4 || argc % 2 != 0)
      throw std::runtime_error("usage: delay MICROSECONDS LISTEN_PORT SERVER_PORT...");
    prctl(PR_SET_TIMERSLACK, 1);
    mcring::bench::Delay delay(std::chrono::microseconds(std::stoi(argv[1])));
    for (int i = 2; i < argc; i += 2)
      delay.add_route(static_cast<uint16_t>(std::stoi(argv[i])),
                      static_cast<uint16_t>(std::stoi(argv[i + 1])));
    delay.run();
  } catch (const std::exception& error) {
    std::cerr << error.what() << "\n";
    return 1;
  }
}
