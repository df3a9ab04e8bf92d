#include <benchmark/benchmark.h>
#include <fmt/format.h>

#include "placement/balance.h"
#include "placement/placement.h"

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

const std::vector<int64_t> kRows =
    benchmark::CreateDenseRange(0, static_cast<int64_t>(dialects().size()) - 2, 1);
BENCHMARK(hash_and_look_up)->ArgsProduct({kRows, {64, 1000}});
BENCHMARK(build)->ArgsProduct({kRows, {1000}})->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace mcring::placement
