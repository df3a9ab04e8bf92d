// What a Proxy does for `mcring rebalance`, `eject` and `restore`.
#include "cluster/orders.h"
#include "daemon/proxy.h"

namespace mcring {
namespace {

constexpr Duration kTimeToRestore = 10s;

}  // namespace

Verdict Proxy::rebalance(const std::string& pool, Rebalance what) {
  const std::shared_ptr<const PoolSnapshot> snapshot = topology().find(pool);
  if (!snapshot) return {false, {fmt::format("the proxy has no pool {}", pool)}};
  Rebalancer& rebalancer = rollout_.rebalancer_of(*snapshot);
  if (what == Rebalance::stop) {
    rebalancer.stop();
  } else if (const std::string refusal = rebalancer.start(what == Rebalance::dry_run); !refusal.empty()) {
    return {false, {fmt::format("pool {}: {}", pool, refusal)}};
  }
  return {true};
}

void Proxy::plan_outage(const std::string& pool, const std::string& server, Outage what, OnDone on_done) {
  std::string refusal;
  Servers servers = find_servers(topology(), pool, server, refusal);
  if (servers.empty()) return on_done({false, {refusal}});
  control_.context().tasks.spawn(carry_out_outage(std::move(servers), what, std::move(on_done)));
}

Task<> Proxy::carry_out_outage(Servers servers, Outage what, OnDone on_done) {
  if (servers[0]->health.is_clustered()) {
    const auto kind = what == Outage::eject ? cluster::Note::Kind::hold : cluster::Note::Kind::release;
    Task<Verdict> order = cluster::order_outage(control_.context(), cluster_->member(), topology(),
                                                std::move(servers), kind, kTimeToRestore);
    const Verdict verdict = co_await order;
    co_return on_done(verdict);
  }
  Task<Verdict> task = what == Outage::eject
                           ? eject_servers(control_.context(), std::move(servers))
                           : restore_servers(control_.context(), std::move(servers), kTimeToRestore);
  Verdict verdict = co_await task;
  if (keeper_) keeper_->catch_up();
  if (what == Outage::eject && (!keeper_ || process_.cannot_save_state)) {
    verdict.lines.push_back(
        fmt::format("warning: {}, so a restart would forget this, and what the server misses",
                    keeper_ ? "state_dir cannot be written" : "the proxy has no state_dir"));
  }
  on_done(verdict);
}

}  // namespace mcring
