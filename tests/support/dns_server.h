#pragma once

#include <atomic>
#include <mutex>
#include <thread>

#include "support/process.h"
#include "support/wire.h"

namespace mcring::testing {

// Answers as Kubernetes does for a headless Service: one SRV record and one A record for each pod that has an
// address. Unlike dnsmasq, it can change its records without a gap, and answer late.
class DnsServer {
 public:
  static constexpr auto kService = "_memcache._tcp.fleet.test";

  explicit DnsServer(Clock::duration delay = {});
  DnsServer(const DnsServer&) = delete;
  DnsServer& operator=(const DnsServer&) = delete;
  ~DnsServer();

  const Address& address() const { return address_; }
  // `pod` is a whole name, such as "pod-0.fleet.test".
  void publish(const std::string& pod, const Address& at);
  void withdraw(const std::string& pod);

 private:
  void run();
  std::string answer(const std::string& query, size_t largest) const;

  const Clock::duration delay_;
  const Address address_ = free_address();
  const Descriptor stream_listener_ = listen_on(address_);
  const Descriptor datagrams_;
  mutable std::mutex mutex_;
  std::map<std::string, Address> pods_;  // by their names as DNS writes them
  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

}  // namespace mcring::testing
