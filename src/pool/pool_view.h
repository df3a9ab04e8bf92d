#pragma once

#include <memory>
#include <span>
#include <vector>

#include "backend/backends.h"
#include "topology/pool_snapshot.h"

namespace mcring {

class HotCache;
class Refill;

// One thread's choice of route for a pool's keys.
class Router : public std::enable_shared_from_this<Router> {
 public:
  Router(Context& context, std::shared_ptr<const PoolSnapshot> snapshot, Backends& backends);
  ~Router();

  Context& context() const { return context_; }
  const PoolSnapshot& snapshot() const { return *snapshot_; }
  const config::Pool& settings() const { return snapshot_->settings; }
  telemetry::Tally<telemetry::PoolStat>& tally() const { return tally_; }
  // One for each of PoolSnapshot::known.
  std::span<const std::shared_ptr<Backend>> backends() const { return backends_; }
  KeyLocks& locks() const { return snapshot_->state->locks; }
  Server& server(uint32_t index) const { return *snapshot_->known[index]; }

  // The thread's present router for the pool, for work that has had to wait.
  std::shared_ptr<const Router> latest() const;
  void set_successor(std::shared_ptr<const Router> successor) { successor_ = std::move(successor); }

  // A read first tries one server, and is `ask_all_locations` when that did not have it and others might.
  Route route_of(const protocol::Request& request, bool ask_all_locations) const {
    const bool changes = request.effect != protocol::Effect::none;
    if (changes ? snapshot_->is_spread(request.key) || locks().is_locked(request.key) : ask_all_locations)
      return {Route::Way::multi_copy};
    if (changes || is_plain_) return {Route::Way::direct, snapshot_->target_of(request.key)};
    return route_of_read(request);
  }
  // False if the call has to wait, for a moment, and then be offered again with a fresh route. An errand
  // avoids `suspect`.
  bool send(Call& call, const Route& route, const Server* suspect) const;
  // The request will not be offered again.
  void on_given_up(const protocol::Request& request) const;
  // A client is about to get its answer.
  void on_answered(const Call& call) const {
    if (!is_plain_ || --until_sample_ == 0) observe(call);
  }

 private:
  Route route_of_read(const protocol::Request& request) const;
  void observe(const Call& call) const;

  Context& context_;
  std::shared_ptr<const PoolSnapshot> snapshot_;
  telemetry::Tally<telemetry::PoolStat>& tally_;
  std::vector<std::shared_ptr<Backend>> backends_;
  std::unique_ptr<HotCache> cache_;
  std::unique_ptr<Refill> refill_;
  bool is_plain_;  // reads need only the owner
  mutable uint32_t until_sample_;
  std::shared_ptr<const Router> successor_;
};

}  // namespace mcring
