#include "daemon/vitals.h"

namespace mcring {
namespace {

Vitals::Traffic totals_of(const PoolState& pool) {
  Vitals::Traffic totals{.refused_clients = pool.counters.total(PoolStat::rejected_connections)};
  for (size_t cause = 0; cause < totals.failures.size(); ++cause)
    totals.failures[cause] = pool.failures.total(static_cast<Failure>(cause));
  for (size_t cell = 0; cell < static_cast<size_t>(OutcomeCell::count_); ++cell)
    totals.requests += pool.outcomes.total(OutcomeCell{cell});
  // A key that a prefix has led here has its outcome counted at its listener, and only its request here.
  totals.requests = std::max(totals.requests, pool.counters.total(PoolStat::requests));
  return totals;
}

Vitals::Traffic gained_since(const Vitals::Traffic& earlier, Vitals::Traffic totals) {
  totals.requests -= earlier.requests;
  totals.refused_clients -= earlier.refused_clients;
  for (size_t cause = 0; cause < totals.failures.size(); ++cause)
    totals.failures[cause] -= earlier.failures[cause];
  return totals;
}

}  // namespace

std::map<std::string, Vitals::Traffic> TrafficWindow::sample(const Topology& topology, Time now) {
  due_ = now + std::chrono::seconds(1);
  std::map<std::string, History> earlier = std::exchange(pools_, {});
  std::map<std::string, Vitals::Traffic> traffic;
  for (const auto& snapshot : topology) {
    const std::string& name = snapshot->settings.name;
    History& history = pools_[name] = std::move(earlier[name]);
    if (history.source.lock() != snapshot->state) history = {snapshot->state};
    history.totals.emplace_back(now, totals_of(*snapshot->state));
    while (now - history.totals.front().first > Vitals::kWindow) history.totals.pop_front();
    traffic[name] = gained_since(history.totals.front().second, history.totals.back().second);
  }
  return traffic;
}

}  // namespace mcring
