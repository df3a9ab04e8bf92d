#pragma once

#include "os/descriptor.h"
#include "os/endpoint.h"
#include "workload.h"

namespace mcring::bench {

struct Pace {
  size_t connections = 32;
  size_t depth = 1;        // closed loop: requests in each write, all answered before the next
  double rate = 0;         // open loop: requests a second, at random moments, whatever has been answered
  bool reconnect = false;  // a new connection for each write
};

// Drives one target from one thread, and throws on any reply that is not exactly the expected one.
class Load {
 public:
  Load(Endpoint target, const Shape& shape, const Pace& pace);

  void store_every_key();
  // Returns each request's latency in microseconds. In an open loop that counts from when it was due.
  std::vector<float> run(Clock::duration duration);

 private:
  struct Connection {
    Descriptor socket;
    std::string unsent;
    size_t sent = 0;
    std::deque<Expected> expected;
    bool watching_writes = false;
  };

  void open(Connection& connection);
  void send_batch(Connection& connection);
  void write(Connection& connection);
  void read(Connection& connection);
  void poll(Clock::duration longest);
  void finish();

  Endpoint target_;
  size_t keys_;
  Workload workload_;
  Pace pace_;
  Descriptor epoll_;
  std::vector<Connection> connections_;
  std::vector<char> buffer_ = std::vector<char>(256 << 10);
  std::vector<float> latencies_;
  bool refilling_ = false;
};

}  // namespace mcring::bench
