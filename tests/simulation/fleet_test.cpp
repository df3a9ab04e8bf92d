// MCRING_SEED, MCRING_SEEDS and MCRING_TRACE work as in simulation_test.cpp.
#include "simulation/fleet.h"

#include <gmock/gmock.h>

#include "support/settings.h"

namespace mcring::testing {
namespace {

using telemetry::PoolStat;

// A fleet that only ever missed, or never took a step, would pass the checker. So each of `stats` has to have
// been counted in most runs, and each of `events` in a twentieth of them.
void try_fleets(FleetScenario scenario, uint64_t usual_seeds, const std::vector<PoolStat>& stats,
                const std::vector<std::string>& events = {}) {
  const uint64_t first = setting("MCRING_SEED", 1);
  const uint64_t seeds = setting("MCRING_SEEDS", usual_seeds);
  FleetReport total;
  for (uint64_t seed = first; seed < first + seeds; ++seed) {
    SCOPED_TRACE(fmt::format("seed {}", seed));
    const FleetReport report = Fleet(seed, scenario).run();
    ASSERT_THAT(report.problems, ::testing::IsEmpty());
    for (const auto& [stat, count] : report.counts) total.counts[stat] += count;
    for (const auto& [name, count] : report.events) total.events[name] += count;
  }
  for (const auto& [name, count] : total.events) {
    if (name.find('+') == std::string::npos) fmt::print("{} {}, ", count, name);
  }
  fmt::print("{} hits\n", total.counts[PoolStat::hits]);
  if (seeds < 100) return;
  EXPECT_GT(total.counts[PoolStat::hits], 100 * seeds);
  for (const PoolStat stat : stats)
    EXPECT_GT(total.counts[stat], seeds) << telemetry::kPoolMetrics[static_cast<size_t>(stat)].name;
  for (const std::string& name : events) EXPECT_GT(total.events[name], seeds / 20) << name;
}

TEST(SimulatedCluster, NothingIsStaleThroughOutages) {
  try_fleets({.server_faults = true}, 400, {PoolStat::failovers}, {"ejections", "returns", "deletes left"});
}

TEST(SimulatedCluster, NothingIsStaleWhenMembersFailToo) {
  try_fleets({.server_faults = true, .member_faults = true}, 500, {PoolStat::failovers},
             {"returns", "lost ledgers", "deletes left", "lapses"});
}

TEST(SimulatedCluster, NothingIsStaleThroughEditsAndAllFaults) {
  try_fleets({.server_faults = true, .member_faults = true, .etcd_faults = true, .edits = true}, 400,
             {PoolStat::handovers}, {"edits", "returns", "etcd stops"});
}

TEST(SimulatedCluster, NothingIsStaleWhenWindowsExpire) {
  try_fleets({.server_faults = true, .member_faults = true, .edits = true, .short_windows = true}, 200,
             {PoolStat::handovers, PoolStat::old_copies}, {"windows closed", "expulsions"});
}

TEST(SimulatedCluster, NothingIsStaleWithReplicas) {
  try_fleets({.server_faults = true, .member_faults = true, .edits = true, .replicas = true}, 300,
             {PoolStat::read_repairs, PoolStat::failovers}, {"edits", "returns"});
}

TEST(SimulatedCluster, NothingIsStaleWhileServingWithoutEtcd) {
  try_fleets({.server_faults = true, .etcd_faults = true, .edits = true}, 200, {PoolStat::failovers},
             {"edits", "returns", "restores", "etcd stops", "lapses"});
}

TEST(SimulatedCluster, EditsFailNothingAndLoseNothing) {
  try_fleets({.edits = true}, 200, {PoolStat::handovers, PoolStat::rebalanced_keys}, {"edits", "sweeps"});
}

TEST(SimulatedCluster, EditsWithReplicasFailNothingAndLoseNothing) {
  try_fleets({.edits = true, .replicas = true}, 100, {PoolStat::read_repairs}, {"edits", "sweeps"});
}

TEST(SimulatedLeadTime, EditsFailNothingAndLoseNothing) {
  try_fleets({.edits = true, .lead_time = true}, 100, {PoolStat::handovers});
}

TEST(SimulatedLeadTime, NothingIsStaleWhenWindowsExpire) {
  try_fleets({.edits = true, .replicas = true, .short_windows = true, .lead_time = true}, 100, {});
}

// Every pair of the keys that link pools, apart from those that `check` refuses, and these other events.
std::vector<std::string> with_all_pairs(std::vector<std::string> events, bool with_cache) {
  std::set<std::string> features = {"all",      "also_invalidate", "gutter", "mirror",
                                    "prefixes", "warm_from",       "zones"};
  if (with_cache) features.insert("cache");
  for (const std::string& one : features) {
    for (auto other = features.find(one); other != features.end(); ++other) {
      if (one != "all" || (*other != "gutter" && *other != "zones")) events.push_back(one + "+" + *other);
    }
  }
  return events;
}

const std::vector<PoolStat> kLinkStats = {PoolStat::handovers, PoolStat::mirrored, PoolStat::invalidations};

TEST(SimulatedPools, NothingIsStaleThroughFaultsAndEdits) {
  try_fleets(
      {.server_faults = true, .edits = true, .alone = true, .linked_pools = true}, 300,
      {PoolStat::handovers, PoolStat::failovers, PoolStat::mirror_drops, PoolStat::invalidations_deferred},
      with_all_pairs({"invalidations checked"}, true));
}

TEST(SimulatedPools, NothingIsStaleThroughRestartsAndWindowsThatEnd) {
  try_fleets({.server_faults = true,
              .member_faults = true,
              .edits = true,
              .short_windows = true,
              .alone = true,
              .linked_pools = true},
             150, kLinkStats, with_all_pairs({}, true));
}

TEST(SimulatedPools, EditsFailNothingAndLoseNothing) {
  try_fleets({.edits = true, .alone = true, .linked_pools = true}, 150, kLinkStats, with_all_pairs({}, true));
}

TEST(SimulatedPools, NothingIsStaleWhenPoolsShareServers) {
  try_fleets({.server_faults = true,
              .edits = true,
              .short_windows = true,
              .alone = true,
              .linked_pools = true,
              .shared_servers = true},
             150, kLinkStats);
}

TEST(SimulatedPools, NothingIsLostWhenPoolsShareServers) {
  try_fleets({.edits = true, .alone = true, .linked_pools = true, .shared_servers = true}, 100, kLinkStats);
}

TEST(SimulatedClusterOfPools, NothingIsStaleThroughAllFaults) {
  try_fleets({.server_faults = true, .member_faults = true, .edits = true, .linked_pools = true}, 150,
             kLinkStats, with_all_pairs({"route edits", "returns"}, false));
}

TEST(SimulatedClusterOfPools, NothingIsStaleWhenWindowsEnd) {
  try_fleets({.server_faults = true,
              .edits = true,
              .short_windows = true,
              .linked_pools = true,
              .shared_servers = true},
             100, kLinkStats, {"route windows closed", "invalidations checked"});
}

TEST(SimulatedClusterOfPools, EditsFailNothingAndLoseNothing) {
  try_fleets({.edits = true, .linked_pools = true}, 100, kLinkStats, with_all_pairs({"route edits"}, false));
}

TEST(SimulatedCluster, IsDeterministic) {
  const FleetScenario scenario{.server_faults = true, .member_faults = true, .edits = true};
  const FleetReport first = Fleet(7, scenario).run();
  const FleetReport second = Fleet(7, scenario).run();
  EXPECT_EQ(first.counts, second.counts);
  EXPECT_EQ(first.events, second.events);
}

struct Ablation {
  const char* name;
  FleetScenario scenario;
  const char* finding = "a stale value";
};

class SimulatedShortcut : public ::testing::TestWithParam<Ablation> {};

TEST_P(SimulatedShortcut, IsFoundOut) {
  constexpr uint64_t kMostSeeds = 1000;
  for (uint64_t seed = 1; seed <= kMostSeeds; ++seed) {
    for (const std::string& problem : Fleet(seed, GetParam().scenario).run().problems) {
      if (problem.find(GetParam().finding) != std::string::npos)
        return fmt::print("seed {}: {}\n", seed, problem);
    }
  }
  FAIL() << "the checker found nothing";
}

constexpr FleetScenario in_outages(Shortcut shortcut, bool member_faults = false) {
  return {.server_faults = true, .member_faults = member_faults, .shortcut = shortcut};
}

constexpr FleetScenario in_edits(Shortcut shortcut, bool short_windows = false) {
  return {.edits = true, .short_windows = short_windows, .shortcut = shortcut};
}

const Ablation kAblations[] = {
    {"NoWatching", in_edits(Shortcut::watching)},
    // That step is there for counters and locks.
    {"NoMoving", in_edits(Shortcut::moving), "lost the item"},
    {"NoClosing", in_edits(Shortcut::closing, true)},
    {"NoFencesAfterAnEdit", in_edits(Shortcut::gain_fences, true)},
    {"NoPause", in_outages(Shortcut::pause)},
    {"NoFencesOnStandIns", in_outages(Shortcut::stand_in_fences)},
    {"NoReturning", in_outages(Shortcut::returning)},
    {"NoWaitForLedgers", in_outages(Shortcut::repair)},
    {"NoReturned", in_outages(Shortcut::returned)},
    {"NoDeletesLeftInEtcd", in_outages(Shortcut::left_deletes, true)},
    {"NoFlushAfterACrash", in_outages(Shortcut::lost_ledger, true)},
    {"NoWaitForOneMember", in_outages(Shortcut::waiting)},
    {"NoWatchingOfRoutes", {.edits = true, .linked_pools = true, .shortcut = Shortcut::watching_routes}},
    {"NoCluster", in_outages(Shortcut::everything)},
};
INSTANTIATE_TEST_SUITE_P(Steps, SimulatedShortcut, ::testing::ValuesIn(kAblations),
                         [](const auto& each) { return each.param.name; });

config::Config cluster_with_one_server() {
  config::Config file;
  file.cluster.etcd = {{"etcd", 2379}};
  config::Pool& pool = file.pools.emplace_back();
  pool.name = "main";
  pool.placement.dialect = placement::find_dialect("rendezvous");
  pool.servers = {{{"server", 1}}};
  return file;
}

// Each member has to get a new lease and register, which takes longer than a request may be held.
TEST(SimulatedCluster, NoRequestFailsWhileAThawedEtcdIsSlow) {
  Surroundings around(1);
  config::Config file = cluster_with_one_server();
  around.end = around.world.now() + 6 * file.cluster.lease;
  around.machines.emplace_back(around.world, 1);
  std::deque<SimulatedProxy> proxies;
  for (int i = 0; i < 3; ++i) proxies.emplace_back(around, 1, file, false).start();
  around.world.after(1s, [&] { around.etcd.freeze(3 * file.cluster.lease, 5s, file.pools[0].timeout / 2); });
  around.world.run_until([] { return false; }, around.end + 1s);
  for (SimulatedProxy& proxy : proxies) {
    EXPECT_EQ(proxy.status().contact, cluster::Status::Contact::member);
    proxy.kill();
  }
  around.world.forget_events();
  EXPECT_EQ(around.lapses, 3);
  EXPECT_THAT(losses(around.history), ::testing::IsEmpty());
}

// What one ring edit costs etcd, in a cluster of this size whose clients are idle.
FakeEtcd::Work work_of_an_edit(size_t members) {
  Surroundings around(1);
  config::Config file = cluster_with_one_server();
  config::Pool& pool = file.pools[0];
  for (size_t i = 1; i <= 2; ++i) around.machines.emplace_back(around.world, i);
  std::deque<SimulatedProxy> proxies;
  for (size_t i = 0; i < members; ++i) proxies.emplace_back(around, 1, file, false).start();
  const auto settle_on = [&](uint64_t view) {
    around.world.run_until([] { return false; }, around.world.now() + 1s);
    for (SimulatedProxy& proxy : proxies) {
      EXPECT_EQ(proxy.status().view, view);
      EXPECT_EQ(proxy.status().roll.members, members);
    }
    return around.etcd.work();
  };
  const FakeEtcd::Work before = settle_on(1);
  pool.servers.push_back({{"server", 2}});
  for (SimulatedProxy& proxy : proxies) proxy.reload({pool});
  const FakeEtcd::Work after = settle_on(4);
  for (SimulatedProxy& proxy : proxies) proxy.kill();
  around.world.forget_events();
  const FakeEtcd::Work work{after.requests - before.requests, after.events - before.events,
                            after.bytes - before.bytes};
  fmt::print("{} members: {} requests, {} events, {} bytes\n", members, work.requests, work.events,
             work.bytes);
  return work;
}

TEST(SimulatedCluster, EtcdsWorkForAnEditGrowsLinearly) {
  const FakeEtcd::Work few = work_of_an_edit(100);
  const FakeEtcd::Work many = work_of_an_edit(1000);
  EXPECT_GE(few.requests, 300);
  EXPECT_LT(many.requests, 13 * few.requests);
  EXPECT_LT(many.events, 13 * few.events);
  EXPECT_LT(many.bytes, 20 * few.bytes);  // The roll of members may be sent once more.
}

}  // namespace
}  // namespace mcring::testing
