#pragma once

#include "pool/direct.h"

// The route of a key that has more than one place: replicas, former owners or both.
//
// Invariant: whatever copy of a key a place has is current, unless the place's ledger or the key's KeyLock
// says otherwise. Every change, and every copying, holds the key while it keeps that true.
namespace mcring {

// Answers the call in the end. A read stays away from `suspect`, which has just failed it.
void send_multi_copy(const Router& router, Call& call, const Server* suspect);

// A client's call while its steps run. They may go on after the client has its answer.
class KeyOp {
 public:
  KeyOp(const Router& router, Call& client, const Server* suspect);

  const Router& router() const { return *router_; }
  const protocol::Request& request() const { return request_; }
  std::string_view key() const { return request_.key; }
  Locations& locations() { return locations_; }
  std::span<Location> copies() { return std::span(locations_).first(router_->snapshot().copies); }
  std::span<Location> former_owners() { return std::span(locations_).subspan(router_->snapshot().copies); }

  // Finds the places afresh, by the thread's latest plan. For a read, those that it may not use count as
  // failed.
  void locate();
  // Forgets the former owners that have turned out, since locate(), to be one of the copies.
  void drop_aliases();
  // Waits for the key, and then locates it. False if that took too long.
  Task<bool> lock();
  KeyLock& key_lock() { return lock_.value(); }  // NOLINT(bugprone-unchecked-optional-access)
  void unlock() { lock_.reset(); }

  // The client's command as a call to send. It takes the value, or else copies it, and lacks it if memory is
  // short.
  Call command(bool takes_value = true);
  // Sends the command, with room for its reply from the client's share of memory.
  Task<> run(Call& command, Target target);

  // One of these, once.
  void answer(Call& outcome);
  void fail(Failure why);
  void miss();

 private:
  std::shared_ptr<const Router> router_;
  const memory::Charge charge_;
  Call& client_;
  const Server* suspect_;
  const std::string names_;
  protocol::Request request_;
  Locations locations_;
  std::optional<KeyLock> lock_;
};

}  // namespace mcring
