#pragma once

#include <memory>

#include "protocol/release.h"
#include "support/process.h"
#include "support/wire.h"

namespace mcring::testing {

// The memcached programs to test against: those that MCRING_MEMCACHED lists between colons, or else the one
// on the path.
const std::vector<std::string>& memcached_programs();

// A real memcached. Where there are several programs, servers take them in turn.
class Memcached {
 public:
  explicit Memcached(std::vector<std::string> flags = {}, Address address = free_address());

  const Address& address() const { return address_; }
  Wire connect() const { return Wire(address_); }
  uint64_t stat(const std::string& name) const { return std::stoull(connect().stats().at(name)); }
  bool has(protocol::Feature feature) const;

  void start();
  void restart_with(std::vector<std::string> flags) {
    flags_ = std::move(flags);
    start();
  }
  // Restarts it, empty, as another release.
  void upgrade_to(const std::string& program);
  void kill() { process_.reset(); }
  void freeze() const { process_->freeze(); }
  void thaw() const;

 private:
  std::string program_;
  Address address_;
  std::vector<std::string> flags_;
  std::unique_ptr<Process> process_;
};

// A server that the test plays itself, for faults that a real one cannot produce.
class ScriptedServer {
 public:
  const Address& address() const { return address_; }
  // The next connection, once its `version` has been answered.
  Wire accept(const std::string& version = "1.6.18") const;
  // The same before anything has been read.
  Wire accept_silently() const;

 private:
  Address address_ = free_address();
  Descriptor listener_ = listen_on(address_);
};

}  // namespace mcring::testing
