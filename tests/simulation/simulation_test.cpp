// MCRING_SEED sets the first seed, and MCRING_SEEDS how many each test tries. MCRING_TRACE=1 prints what the
// servers see.
#include "simulation/simulation.h"

#include <fmt/format.h>
#include <gmock/gmock.h>

#include "support/settings.h"

namespace mcring::testing {
namespace {

using telemetry::PoolStat;

// A proxy that only ever missed would pass the checker, so each of `expected` has to have happened often.
void try_seeds(Scenario scenario, uint64_t usual_seeds, const std::vector<PoolStat>& expected) {
  const uint64_t first = setting("MCRING_SEED", 1);
  const uint64_t seeds = setting("MCRING_SEEDS", usual_seeds);
  Report total;
  for (uint64_t seed = first; seed < first + seeds; ++seed) {
    SCOPED_TRACE(fmt::format("seed {}", seed));
    const Report report = Simulation(seed, scenario).run();
    ASSERT_THAT(report.problems, ::testing::IsEmpty());
    for (const auto& [stat, count] : report.counts) total.counts[stat] += count;
    total.ejections += report.ejections;
    total.windows_expired += report.windows_expired;
    total.servers_retired += report.servers_retired;
    total.restarts += report.restarts;
    total.keys_recovered += report.keys_recovered;
    total.unsaved_changes += report.unsaved_changes;
  }
  if (seeds < 100) return;
  EXPECT_GT(total.counts[PoolStat::hits], 200 * seeds);
  EXPECT_EQ(total.ejections > seeds, scenario.faults);
  if (scenario.short_windows) {
    EXPECT_GT(total.windows_expired, seeds);
    EXPECT_GT(total.servers_retired, seeds);
  }
  EXPECT_EQ(total.restarts > 3 * seeds && total.keys_recovered > 3 * seeds, scenario.restarts);
  EXPECT_EQ(total.unsaved_changes > seeds, scenario.disk_faults);
  for (const PoolStat stat : expected)
    EXPECT_GT(total.counts[stat], seeds) << telemetry::kPoolMetrics[static_cast<size_t>(stat)].name;
}

TEST(Simulation, NothingIsStaleThroughFaults) {
  try_seeds({}, 2000, {PoolStat::failovers, PoolStat::refetches, PoolStat::cache_hits});
}

TEST(Simulation, NothingIsStaleThroughFaultsAndReloads) {
  try_seeds({.reloads = true}, 400, {PoolStat::failovers, PoolStat::handovers, PoolStat::rebalanced_keys});
}

TEST(Simulation, NothingIsStaleThroughFaultsWithReplicas) {
  try_seeds({.replicas = true}, 400, {PoolStat::failovers, PoolStat::read_repairs});
}

TEST(Simulation, NothingIsStaleWithEverythingOn) {
  try_seeds({.reloads = true, .replicas = true}, 400,
            {PoolStat::handovers, PoolStat::read_repairs, PoolStat::rebalanced_keys});
}

TEST(Simulation, NothingIsStaleWhenWindowsExpire) {
  try_seeds({.reloads = true, .short_windows = true}, 300,
            {PoolStat::failovers, PoolStat::handovers, PoolStat::old_copies});
}

TEST(Simulation, NothingIsStaleWhenWindowsExpireWithReplicas) {
  try_seeds({.reloads = true, .replicas = true, .short_windows = true}, 200, {PoolStat::read_repairs});
}

TEST(Simulation, NothingIsLostThroughReloads) {
  try_seeds({.faults = false, .reloads = true}, 200, {PoolStat::handovers, PoolStat::rebalanced_keys});
}

TEST(Simulation, NothingIsLostThroughReloadsWithReplicas) {
  try_seeds({.faults = false, .reloads = true, .replicas = true}, 200, {PoolStat::read_repairs});
}

TEST(Simulation, NothingIsStaleThroughRestarts) { try_seeds({.restarts = true}, 400, {PoolStat::failovers}); }

TEST(Simulation, NothingIsStaleThroughRestartsAndEdits) {
  try_seeds({.reloads = true, .short_windows = true, .restarts = true}, 200,
            {PoolStat::handovers, PoolStat::old_copies});
}

TEST(Simulation, NothingIsStaleThroughRestartsWithEverythingOn) {
  try_seeds({.reloads = true, .replicas = true, .restarts = true}, 200, {PoolStat::read_repairs});
}

TEST(Simulation, NothingIsStaleWhenTheDiskFails) {
  try_seeds({.restarts = true, .disk_faults = true}, 400, {PoolStat::failovers});
}

TEST(Simulation, NothingIsStaleWhenTheDiskFailsDuringEdits) {
  try_seeds({.reloads = true, .restarts = true, .disk_faults = true}, 200, {PoolStat::handovers});
}

int seeds_with_stale_reads(Scenario scenario) {
  int caught = 0;
  for (uint64_t seed = 1; seed <= 200; ++seed) {
    const std::vector<std::string> problems = Simulation(seed, scenario).run().problems;
    if (!problems.empty() && problems[0].find("a stale value") != std::string::npos) ++caught;
  }
  return caught;
}

TEST(Simulation, FindsStaleReadsWhenRepairIsOff) {
  EXPECT_GT(seeds_with_stale_reads({.repair = false}), 100);
}

TEST(Simulation, FindsStaleReadsWhenARestartForgets) {
  EXPECT_GT(seeds_with_stale_reads({.restarts = true, .keeps_state = false}), 100);
}

TEST(Simulation, IsDeterministic) {
  const Report first = Simulation(7, {.repair = false}).run();
  const Report second = Simulation(7, {.repair = false}).run();
  EXPECT_EQ(first.problems, second.problems);
  EXPECT_EQ(first.counts, second.counts);
}

}  // namespace
}  // namespace mcring::testing
