#pragma once

#include <unordered_map>

#include "pool/pool_view.h"
#include "protocol/item.h"

namespace mcring {

// One worker's copies of a pool's hot items, and the fetches that its clients share. It goes with its router.
class HotCache {
 public:
  explicit HotCache(const Router& router);

  // The key is hot.
  void admit(std::string_view key);
  bool takes(const protocol::Request& request) const;
  void serve(Call& call);

 private:
  // One reading of an item from its server.
  struct Reading {
    uint64_t version;  // from KeyVersions, before it was asked for
    Time asked_at;
    std::optional<Time> expires;  // absent while it is under way
    CallQueue waiting;
    protocol::Item item;
    std::string block;
  };
  struct Entry {
    Time hot_until;
    Time bypass_until;  // its item cannot be kept
    std::shared_ptr<Reading> reading;
  };
  struct Hash : std::hash<std::string_view> {
    using is_transparent = void;
  };

  Task<> read(std::shared_ptr<const Router> router, std::string key, std::shared_ptr<Reading> reading);
  bool keep(const std::string& key, const std::shared_ptr<Reading>& reading, protocol::Item item);
  void answer(Call& call, protocol::Item item, Time asked_at) const;
  void forget(Entry& entry);
  void sweep();

  const Router& router_;
  const size_t limit_;
  size_t bytes_ = 0;
  std::unordered_map<std::string, Entry, Hash, std::equal_to<>> entries_;
  Job sweep_ = Job::calling<&HotCache::sweep>(this);
};

}  // namespace mcring
