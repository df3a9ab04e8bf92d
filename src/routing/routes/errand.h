#pragma once

#include "routing/routes/direct.h"

// The route of a key that has more than one place: replicas, former owners or both.
//
// Invariant: whatever copy of a key a place has is current, unless the place's ledger or the key's Hold says
// otherwise. Every change, and every copying, holds the key while it keeps that true.
namespace mcring::routing {

// Answers the call in the end. A read stays away from `suspect`, which has just failed it.
void start_errand(const Router& router, Call& call, const Server* suspect);

// A client's call while its steps run. They may go on after the client has its answer.
class Errand {
 public:
  Errand(const Router& router, Call& client, const Server* suspect);

  const Router& router() const { return *router_; }
  const protocol::Request& request() const { return request_; }
  std::string_view key() const { return request_.key; }
  Places& places() { return places_; }
  std::span<Place> copies() { return std::span(places_).first(router_->plan().copies); }
  std::span<Place> former_owners() { return std::span(places_).subspan(router_->plan().copies); }

  // Finds the places afresh, by the thread's latest plan. For a read, those that it may not use count as
  // failed.
  void locate();
  // Forgets the former owners that have turned out, since locate(), to be one of the copies.
  void drop_aliases();
  // Waits for the key, and then locates it. False if that took too long.
  Task<bool> hold();
  Hold& held() { return hold_.value(); }  // NOLINT(bugprone-unchecked-optional-access)
  void release() { hold_.reset(); }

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
  Places places_;
  std::optional<Hold> hold_;
};

}  // namespace mcring::routing
