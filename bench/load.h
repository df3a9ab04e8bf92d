#pragma once

#include <csignal>

#include "os/descriptor.h"
#include "os/endpoint.h"
#include "security/tls.h"
#include "workload.h"

namespace mcring::bench {

struct Pace {
  size_t connections = 32;
  size_t depth = 1;        // closed loop: requests in each write, all answered before the next
  double rate = 0;         // open loop: requests a second, at random moments, whatever has been answered
  bool reconnect = false;  // a new connection for each write
  bool has_tls = false;
};

// Drives one target from one thread, and throws on any reply that is not exactly the expected one.
class Load {
 public:
  Load(Endpoint target, const Shape& shape, const Pace& pace);

  // A signal handler sets this, to end a run early.
  static inline volatile std::sig_atomic_t is_interrupted = 0;

  void store_every_key();
  // Returns each request's latency in microseconds. In an open loop that counts from when it was due.
  std::vector<float> run(Clock::duration duration);

 private:
  struct Connection {
    Descriptor socket;
    security::TlsSession tls;
    std::string unsent;
    size_t sent = 0;
    std::deque<Expected> expected;
    bool watching_writes = false;
  };

  void open(Connection& connection);
  void shake_hands(Connection& connection);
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
  security::TlsContext tls_;
  std::vector<Connection> connections_;
  std::vector<char> buffer_ = std::vector<char>(256 << 10);
  std::vector<float> latencies_;
  bool refilling_ = false;
};

}  // namespace mcring::bench
