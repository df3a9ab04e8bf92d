#pragma once

#include <atomic>
#include <deque>
#include <map>
#include <memory>
#include <mutex>
#include <optional>

#include "os/endpoint.h"
#include "runtime/scheduler.h"

namespace mcring {

// The addresses of one server. All threads use the same one at a time, since two addresses of a name may be
// two machines. Thread-safe.
class DnsEntry {
 public:
  explicit DnsEntry(placement::Address address);

  // The addresses in the order to try them. Nothing while the first look-up is under way.
  std::optional<std::vector<Endpoint>> endpoints() const;
  // The addresses, or the reason why there are none.
  Resolved resolved() const;
  // Returns the generation that the connection belongs to.
  uint64_t on_connected(const Endpoint& endpoint);
  // Puts this address last from now on, and has the name looked up again soon.
  void on_unreachable(const std::optional<Endpoint>& endpoint);
  // This changes when connections should move to another address.
  uint64_t generation() const { return generation_; }

 private:
  friend class DnsCache;

  void look_up();

  const placement::Address address_;
  std::atomic<uint64_t> generation_ = 0;
  mutable std::mutex mutex_;
  std::vector<Endpoint> endpoints_;
  std::optional<Endpoint> in_use_;
  bool literal_;
  bool answered_;
  bool busy_ = false;
  bool doubted_ = false;
  bool failing_ = false;
  std::string error_ = "timed out";
  std::string news_;  // A line for refresh() to log, since a look-up's thread may outlive the log.
  Time asked_at_;
};

// Keeps servers' names resolved, on threads of its own that come and go, so that no worker waits for a
// resolver. A look-up that fails leaves the last good addresses in place. Thread-safe.
class DnsCache {
 public:
  // A name is kept fresh for as long as somebody holds it.
  std::shared_ptr<DnsEntry> find(const placement::Address& address);
  // Starts the look-ups that are due. Call it often.
  void refresh(Time now, Duration interval);

 private:
  // The look-up threads share this. Nothing can interrupt them, so nobody waits for them and they may outlive
  // the cache.
  struct Queue {
    std::mutex mutex;
    std::deque<std::shared_ptr<DnsEntry>> names;
    size_t threads = 0;
  };
  void enqueue(std::shared_ptr<DnsEntry> name);

  std::mutex mutex_;
  std::map<std::string, std::weak_ptr<DnsEntry>> names_;
  std::shared_ptr<Queue> queue_ = std::make_shared<Queue>();
};

}  // namespace mcring
