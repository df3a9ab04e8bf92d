#pragma once

#include "pool/item_ops.h"

namespace mcring {

// Work of several steps on one key: the key's lock, and its locations by the thread's latest view of the
// pool.
class KeyOp {
 public:
  // `suspect` is a server that has just failed this work, and is not to be asked again.
  KeyOp(const PoolView& pool, std::string_view key, const Server* suspect = nullptr)
      : pool_(pool.shared_from_this()), key_(key), suspect_(suspect) {}

  const PoolView& pool() const { return *pool_; }
  std::string_view key() const { return key_; }
  Locations& locations() { return locations_; }
  std::span<Location> copies() { return std::span(locations_).first(pool_->snapshot().copies); }
  std::span<Location> former_owners() { return std::span(locations_).subspan(pool_->snapshot().copies); }

  // Takes the latest view of the pool and finds the locations afresh. The suspect, and any server that has
  // yet to get an acknowledged write of the key, count as failed.
  void locate();
  // Forgets the former owners that have turned out, since locate(), to be the same memcached as one of the
  // copies.
  void drop_aliases();
  // Waits for the key's lock, and then calls locate(). False if the wait took too long.
  Task<bool> lock();
  // Calls read_repair() on the locations. In a shared pool it takes the SharedLock for that, and does nothing
  // if another proxy has that for all of `patience`.
  Task<ReadRepair> repair(Duration patience = {});
  KeyLock& key_lock() { return lock_.value(); }  // NOLINT(bugprone-unchecked-optional-access)
  void unlock() { lock_.reset(); }

 private:
  std::shared_ptr<const PoolView> pool_;
  const std::string key_;
  const Server* suspect_;
  Locations locations_;
  std::optional<KeyLock> lock_;
};

// A KeyOp that answers a client's call. It keeps its own copy of the request, since its steps may go on after
// the client has its answer.
class ClientOp : public KeyOp {
 public:
  ClientOp(const PoolView& pool, Call& client, const Server* suspect);

  const protocol::Request& request() const { return request_; }
  // The client's command as a call to send. The call takes the value or copies it. If there is no memory for
  // a copy, its value is empty.
  Call command(bool takes_value = true);
  // Sends the command. Its reply takes memory from the client's share.
  Task<> run(Call& command, Target target);

  // Call exactly one of these, once.
  void answer(Call& outcome) { client_.answer_as(outcome); }
  void fail(Failure why) { client_.fail(why); }
  void miss() { answer_miss(client_, pool().context().memory); }

 private:
  const memory::Charge charge_;
  Call& client_;
  const std::string options_;
  protocol::Request request_;
};

}  // namespace mcring
