#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "runtime/task.h"

namespace mcring::cluster {

// The part of etcd's v3 API that a member uses. The proxy has a real one, and the simulation a fake.
//
// Control thread only. A request gives nothing if etcd has not answered within `patience`, or has answered
// with an error, and may then still take effect. A task may be destroyed while it waits.
class Etcd {
 public:
  using Revision = int64_t;
  using LeaseId = int64_t;

  struct Entry {
    std::string key;
    std::string value;
    Revision created = 0;  // 0 in the event of a deletion
    Revision modified = 0;
    LeaseId lease = 0;

    bool is_deleted() const { return created == 0; }
  };

  // One key, or all the keys that begin with it.
  struct Range {
    std::string key;
    bool is_prefix = false;
    int64_t limit = 0;  // of a read; 0 for none
  };

  // The revisions of an absent key are 0.
  struct Condition {
    enum class Field : uint8_t { created, modified };
    std::string key;
    Field field;
    Revision equals;
  };

  struct Put {
    std::string key;
    std::string value;
    LeaseId lease = 0;
  };

  // The reads come last, and are made whether or not the conditions hold. They are linearizable.
  struct Txn {
    std::vector<Condition> conditions;
    std::vector<Put> puts;
    std::vector<Range> deletes;
    std::vector<Range> reads;
  };

  struct Result {
    bool succeeded = false;  // The conditions held.
    Revision revision = 0;
    std::vector<Entry> entries;  // of all the reads, each in the order of its keys
  };

  struct Lease {
    LeaseId id = 0;
    Duration ttl{};  // 0 if the lease has run out or been revoked
    Revision revision = 0;
  };

  // Neither function is called from inside watch(), or after the watch has been destroyed. Either may destroy
  // it.
  struct Watcher {
    // Takes the events of one or more whole revisions, in order.
    std::function<void(std::vector<Entry>)> on_events;
    // Events may be missed from now on: the connection has ended, the revision has been compacted, or
    // requests have moved to another endpoint.
    std::function<void()> on_end;
  };

  virtual ~Etcd() = default;

  virtual Task<std::optional<Result>> commit(Txn txn, Duration patience) = 0;
  // etcd may grant a longer lease than is asked for.
  virtual Task<std::optional<Lease>> grant(Duration ttl, Duration patience) = 0;
  virtual Task<std::optional<Lease>> keep_alive(LeaseId lease, Duration patience) = 0;
  // True also if the lease had gone already.
  virtual Task<bool> revoke(LeaseId lease, Duration patience) = 0;
  // Reports each change after `revision` to a key with the prefix, until the result is destroyed.
  virtual std::shared_ptr<void> watch(std::string prefix, Revision revision, Watcher watcher) = 0;

  // Why the latest request that failed did so, with the endpoint's address. It never holds a password.
  virtual std::string trouble() const = 0;
};

}  // namespace mcring::cluster
