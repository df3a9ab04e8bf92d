#include "topology/fleet_stats.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "protocol/words.h"

namespace mcring {
namespace {

// Memcached has a few thousand at most. A server that makes names up must not fill the memory.
constexpr size_t kMostStatNames = 16'384;
constexpr uint64_t kMicroseconds = 1'000'000;

// CPU times have six decimals, and are counted in microseconds.
bool is_cpu_time(std::string_view name) { return name.starts_with("rusage_"); }

std::optional<uint64_t> count_in(std::string_view name, std::string_view value) {
  if (!is_cpu_time(name)) return protocol::to_number<uint64_t>(value);
  const double seconds = protocol::to_number<double>(value).value_or(-1);
  if (seconds >= 0 && seconds < 1e12) return std::llround(seconds * kMicroseconds);
  return std::nullopt;
}

std::string text_of_count(std::string_view name, uint64_t count) {
  return is_cpu_time(name) ? fmt::format("{}.{:06}", count / kMicroseconds, count % kMicroseconds)
                           : std::to_string(count);
}

}  // namespace

FleetStats::Round FleetStats::begin() {
  const std::lock_guard lock(mutex_);
  return ++round_;
}

// Adds what the server has counted since its last reading.
void FleetStats::Section::count(const Reply& reply, Reading& reading) {
  const auto stats = protocol::stats_in(reply.text);
  const auto value_of = [&stats](std::string_view name) {
    const auto found = std::ranges::find_if(stats, [name](const auto& stat) { return stat.first == name; });
    return found == stats.end() ? std::string_view() : found->second;
  };
  const uint64_t uptime = protocol::to_number<uint64_t>(value_of("uptime")).value_or(0);
  if (reading.pid != value_of("pid") || uptime < reading.uptime) reading.counts.clear();
  reading.pid = value_of("pid");
  reading.uptime = uptime;

  // The whole past of a latecomer would show as a burst, so it brings no more than this proxy can have
  // caused.
  const bool is_latecomer = has_reported && reading.taken_in == 0;
  const uint64_t most =
      is_latecomer ? reply.requests - std::min(reply.requests, reading.requests_before) : UINT64_MAX;
  for (const auto& [name, value] : stats) {
    const std::optional<uint64_t> now = count_in(name, value);
    auto counter = counters.find(name);
    if (!now || (counter == counters.end() && !protocol::is_counter(name))) continue;
    if (counter == counters.end()) counter = counters.emplace(name, counters.size()).first;
    totals.resize(counters.size());
    reading.counts.resize(counters.size());
    const uint64_t before = std::exchange(reading.counts[counter->second], *now);
    totals[counter->second] += std::min(*now < before ? *now : *now - before, most);
  }
}

protocol::Stats FleetStats::sum(Round round, std::string_view section, std::span<const Reply> replies) {
  const protocol::Stats none(section == " settings");
  protocol::Stats present = none;
  for (const Reply& reply : replies) present.add(reply.text);
  if (section == " sizes") return present;  // Its names are the sizes of the items that there are.

  const std::lock_guard lock(mutex_);
  Section& kept = sections_.try_emplace(std::string(section), Section{none}).first->second;
  for (const Reply& reply : replies) {
    Reading& reading = kept.readings[reply.address];
    reading.server = reply.server;
    if (!kept.has_reported) reading.requests_before = reply.requests;
    // A reply that may be older than the last reading would look like a restart.
    if (reply.text.empty() || round < reading.taken_in || section == " settings") continue;
    kept.count(reply, reading);
    reading.taken_in = ++round_;
  }
  std::erase_if(kept.readings, [](const auto& entry) { return entry.second.server.expired(); });
  kept.has_reported = true;

  kept.latest.zero_amounts();
  kept.latest.update(present);
  for (const auto& [name, index] : kept.counters)
    kept.latest.set(name, text_of_count(name, kept.totals[index]));
  protocol::Stats all = kept.latest;
  if (all.size() > kMostStatNames) kept = {none};
  return all;
}

void FleetStats::reset(std::span<const Reply> replies) {
  const std::lock_guard lock(mutex_);
  for (auto& [name, section] : sections_) {
    std::ranges::fill(section.totals, 0);
    for (const Reply& reply : replies) {
      if (!reply.text.empty())
        section.readings[reply.address] = {.server = reply.server, .taken_in = ++round_};
    }
  }
}

}  // namespace mcring
