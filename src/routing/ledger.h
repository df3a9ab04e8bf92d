#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <string_view>
#include <vector>

namespace mcring::routing {

class Server;

// The keys whose copy on one server cannot be trusted and has to be deleted. Not thread-safe.
class Ledger {
 public:
  // Names a connection that was given up while writes were in it. They may land until it has drained, so
  // deleting their keys before that would prove nothing.
  using Drain = uint32_t;
  static constexpr Drain kNoDrain = 0;

  enum class Standing { clean, repairable, draining };
  struct Debt {
    std::string key;
    uint32_t version;
  };
  // The stand-in that has the key meanwhile.
  using Host = std::weak_ptr<Server>;

  // `pool_bytes` is the total over the ledgers of one pool.
  explicit Ledger(std::atomic<size_t>& pool_bytes) : pool_bytes_(pool_bytes) {}
  Ledger(const Ledger&) = delete;
  Ledger& operator=(const Ledger&) = delete;
  ~Ledger() { clear(); }

  // An eighth of the pool's size is split evenly, so that one long outage cannot make a neighbour overflow on
  // its first key. The rest goes to whoever needs it.
  void set_limit(size_t pool_limit, size_t servers);

  // False if there is no room.
  bool add(std::string_view key, Drain drain);
  // Returns the host that it had. Does nothing if the key is not here.
  Host set_host(std::string_view key, Host host);
  Host host_of(std::string_view key) const;
  // Each key that has a host.
  using Lodgings = std::vector<std::pair<std::string, Host>>;
  Lodgings lodgings() const;
  Lodgings take_lodgings();
  Standing standing(std::string_view key) const;
  // Up to `count` repairable keys that sort after `after`.
  std::vector<Debt> due(std::string_view after, size_t count) const;
  // The key was deleted. That settles nothing if it has been added again since due() listed it.
  // Returns the host of a key that it did settle.
  Host settle(const Debt& debt);
  void clear();

  Drain begin_drain() { return *open_drains_.insert(++last_drain_).first; }
  void end_drain(Drain drain) { open_drains_.erase(drain); }
  bool is_draining() const { return !open_drains_.empty(); }
  Drain last_drain() const { return last_drain_; }

  size_t size() const { return entries_.size(); }

 private:
  struct Entry {
    uint32_t version;
    Drain drain;
    Host host;
  };
  bool is_repairable(const Entry& entry) const {
    return !is_draining() || entry.drain < *open_drains_.begin();
  }

  std::atomic<size_t>& pool_bytes_;
  size_t shared_limit_ = 0;
  size_t own_limit_ = 0;
  size_t bytes_ = 0;
  std::map<std::string, Entry, std::less<>> entries_;
  uint32_t last_version_ = 0;
  std::set<Drain> open_drains_;
  Drain last_drain_ = kNoDrain;
};

}  // namespace mcring::routing
