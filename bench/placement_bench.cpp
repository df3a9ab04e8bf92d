#include <benchmark/benchmark.h>
#include <fmt/format.h>

#include "placement/balance.h"
#include "placement/placement.h"
#include "placement/plan.h"

namespace mcring::placement {
namespace {

// The arguments are a row of dialects() and a number of servers.
Placement placement_for(benchmark::State& state) {
  std::vector<Member> members;
  for (int64_t i = 0; i < state.range(1); ++i)
    members.push_back({{fmt::format("10.0.{}.{}", i / 250, i % 250), 11211}});
  return {{&dialects()[state.range(0)]}, members};
}

void label(benchmark::State& state, const Placement& placement) {
  state.SetLabel(fmt::format("{}, {} points", placement.spec().dialect->name,
                             placement.ring() != nullptr ? placement.ring()->points().size() : 0));
}

void hash_and_look_up(benchmark::State& state) {
  const Placement placement = placement_for(state);
  std::vector<std::string> keys;
  for (size_t i = 0; i < 65536; ++i) keys.push_back("application:" + sample_key(i));  // 32 bytes
  size_t next = 0;
  while (state.KeepRunning()) benchmark::DoNotOptimize(placement.owner(keys[next++ % 65536]));
  label(state, placement);
}

void build(benchmark::State& state) {
  while (state.KeepRunning()) benchmark::DoNotOptimize(placement_for(state));
  label(state, placement_for(state));
}

// How even the load is, and how many fair shares of the keys move when a server leaves or joins: on average
// and at worst, over ten servers.
void load_and_movement(benchmark::State& state) {
  const Placement placement = placement_for(state);
  const auto servers = static_cast<double>(placement.members().size());
  double fullest = 0;
  for (const Balance::Server& server : balance_of(placement).servers)
    fullest = std::max(fullest, server.share / server.fair);
  double total = 0;
  double most = 0;
  for (size_t i = 0; state.KeepRunning(); ++i) {
    std::vector<Member> fewer = placement.members();
    fewer.erase(fewer.begin() + static_cast<ptrdiff_t>(i * 97 % fewer.size()));
    const double moved = servers * plan(placement, {placement.spec(), fewer}).moved_fraction;
    total += moved;
    most = std::max(most, moved);
  }
  state.counters = {
      {"fullest", fullest}, {"moved", {total, benchmark::Counter::kAvgIterations}}, {"most_moved", most}};
  label(state, placement);
}

int64_t row_of(std::string_view name) { return find_dialect(name) - dialects().data(); }

const std::vector<int64_t> kRows =
    benchmark::CreateDenseRange(0, static_cast<int64_t>(dialects().size()) - 2, 1);
BENCHMARK(hash_and_look_up)->ArgsProduct({kRows, {64, 1000}});
BENCHMARK(hash_and_look_up)->ArgsProduct({{row_of("vnode"), row_of("bounded")}, {4, 10'000}});
BENCHMARK(build)->ArgsProduct({kRows, {1000}})->Unit(benchmark::kMillisecond);
BENCHMARK(load_and_movement)
    ->ArgsProduct({{row_of("vnode"), row_of("bounded")}, {4, 64, 1000, 10'000}})
    ->Iterations(10)
    ->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace mcring::placement
