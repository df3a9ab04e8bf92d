#pragma once

#include <memory>
#include <span>
#include <vector>

#include "routing/backends.h"
#include "routing/fleet.h"

namespace mcring::routing {

// One worker's way from a pool's keys to its backends.
class Router {
 public:
  Router(Context& context, std::shared_ptr<const PoolPlan> plan, Backends& backends);

  Context& context() const { return context_; }
  const PoolPlan& plan() const { return *plan_; }
  const config::Pool& settings() const { return plan_->settings; }
  telemetry::Tally<telemetry::PoolStat>& tally() const { return tally_; }
  std::span<const std::shared_ptr<Backend>> backends() const { return backends_; }

  Target target_of(std::string_view key) const { return plan_->target_of(key); }
  // False if the call has to wait, for a moment, and then be offered again with a fresh target.
  bool send(Call& call, const Target& target) const;
  // The request will not be offered again.
  void on_given_up(const protocol::Request& request) const;

 private:
  Context& context_;
  std::shared_ptr<const PoolPlan> plan_;
  telemetry::Tally<telemetry::PoolStat>& tally_;
  std::vector<std::shared_ptr<Backend>> backends_;  // one for each member
};

// Answers a read as a server would that did not have the key.
void make_miss(Call& call, memory::Pool& pool);

}  // namespace mcring::routing
