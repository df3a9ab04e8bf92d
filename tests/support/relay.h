#pragma once

#include <list>
#include <mutex>
#include <thread>

#include "support/process.h"
#include "support/wire.h"

namespace mcring::testing {

// A network between the proxy and a server that can be made to misbehave.
class Relay {
 public:
  explicit Relay(Address server);
  Relay(const Relay&) = delete;
  Relay& operator=(const Relay&) = delete;
  ~Relay();

  const Address& address() const { return address_; }

  // The connections that are open now carry nothing until release(), and then all that was sent, even if the
  // sender has closed meanwhile. New connections work.
  void hold();
  // The same for every connection, new ones too.
  void black_hole();
  void release();
  // Resets every connection, and loses what was on its way.
  void cut();
  // The bytes for the server that are being held.
  size_t held() const;

 private:
  struct Direction {
    std::string bytes;
    bool ended = false;
    bool end_passed_on = false;
  };
  struct Connection {
    Descriptor proxy;
    Descriptor server;
    bool held;
    Direction up;
    Direction down;
  };

  void run();
  static void move(const Descriptor& from, const Descriptor& to, Direction& direction, bool held);

  const Address server_;
  const Address address_ = free_address();
  const Descriptor listener_ = listen_on(address_);
  mutable std::mutex mutex_;
  std::list<Connection> connections_;
  bool black_hole_ = false;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace mcring::testing
