#pragma once

#include "pool/old_copies.h"

namespace mcring {

// The server that a call goes straight to, if there is one. Calls that share a lane use one connection, and
// so take effect in the order that they were sent.
struct Lane {
  const Server* server = nullptr;  // null for a call of several steps, which shares its lane with no other
  bool removes_old_copy = false;   // The call first has to look for an old copy on the server.
  // No call on this key can get another lane, so the Pipeline need not look for one to wait for.
  bool is_only = false;

  bool is_shared_with(const Lane& other) const {
    return server != nullptr && server == other.server && removes_old_copy == other.removes_old_copy;
  }
};

// For a change that was under way when its key moved.
struct AdoptedLocks {
  std::optional<KeyLock> in_pool;
  std::string name;  // of the next
  std::optional<KeyLock> between_pools;
};

class Route;

// A client's call, with what its route remembers between attempts.
struct RoutedCall : Call {
  // The client's Pipeline sets these.
  // The client has no memory for the reply just now, so it is discarded and will be fetched again.
  bool is_dropping = false;
  bool is_abandoned = false;  // The client has gone.

  bool was_retried = false;
  bool asks_all = false;    // One location did not have the key, so this time all are asked.
  bool has_failed = false;  // The call failed, though the client may be told of a miss.
  bool is_hot = false;      // The call was sampled, and its key is among the busiest.
  // `reply` is only a piece of the answer, and the call is still under way. The client takes the piece when
  // it has room, and clears this.
  bool has_piece = false;
  bool ends_connection = false;  // The connection is closed after this call's reply.
  // These three are for a call that may go on to another pool.
  uint8_t stripped = 0;  // The client's key has this many more bytes in front.
  bool was_mirrored = false;
  bool is_crossing = false;  // The key has places in several pools, and this attempt knows of them all.
  Lane lane;
  Target target;  // of a lane with a server
  FencedGet fenced_get;
  const Server* suspect = nullptr;  // the server that failed the last attempt
  // Where a change is announced to the hot-key caches. It is noted when the call is sent, since a reload can
  // move the client to another pool before the answer comes.
  KeyVersions* versions = nullptr;
  std::unique_ptr<AdoptedLocks> locks;
  Route* keeper = nullptr;  // the route of the pool that prefixes have led to

  std::string_view client_key() const {
    return {request.key.data() - stripped, request.key.size() + stripped};
  }
  // Sets how much of the client's key the servers do not see.
  void strip(size_t bytes) {
    request.key = client_key().substr(bytes);
    stripped = static_cast<uint8_t>(bytes);
    if (bytes > 0 && !request.options.empty() && request.has_flag('k')) request.echoes_key = true;
  }
  AdoptedLocks& adopted_locks() { return *(locks ? locks : locks = std::make_unique<AdoptedLocks>()); }
};

// Takes a client's calls to servers, and decides when to try again. One thread owns it. The client's Pipeline
// offers each call only when that keeps the client's order. crosspool/route_table.cpp puts the routes
// together.
class Route {
 public:
  enum class Next {
    reply,      // The call has its final answer.
    resend,     // Offer the call again.
    fall_back,  // Offer it again, or give up with its present failure if that would break the client's order.
  };

  explicit Route(std::shared_ptr<const PoolView> pool) : pool_(std::move(pool)) {}
  virtual ~Route() = default;

  // The pool that the client is connected to.
  const PoolView& pool() const { return *pool_; }

  // Sets `call.lane`. send() follows at once, unless the call has to wait for an earlier one in another lane.
  virtual void choose_lane(RoutedCall& call) = 0;
  // False if the call cannot go yet. The Pipeline then offers it again every few milliseconds, up to the
  // timeout.
  virtual bool send(RoutedCall& call) = 0;
  virtual Next on_answer(RoutedCall& call) = 0;
  // The call will not be offered again. This gives it its final answer.
  virtual void give_up(RoutedCall& call, Failure why) = 0;
  // A reload has put this route in the place of the one that sent the call, which is still unanswered.
  virtual void adopt(RoutedCall& call) = 0;
  // If so, the route cannot outlast its pool, since it would miss the other pools' edits.
  virtual bool leads_to_other_pools() const { return false; }

 private:
  std::shared_ptr<const PoolView> pool_;
};

}  // namespace mcring
