#include "protocol/stats.h"

#include <fmt/format.h>

#include <algorithm>

#include "protocol/reply.h"
#include "protocol/words.h"

namespace mcring::protocol {
namespace {

// Levels, ages and states, which mean nothing when added. The greatest is reported.
constexpr std::string_view kNotAmounts[] = {"pointer_size",
                                            "hash_power_level",
                                            "hash_is_expanding",
                                            "slab_reassign_running",
                                            "lru_crawler_running",
                                            "accepting_conns",
                                            "chunk_size",
                                            "chunks_per_page",
                                            "age",
                                            "age_hot",
                                            "age_warm",
                                            "evicted_time"};

// clang-format off
constexpr std::string_view kCounterStarts[] = {
    "auth_", "cmd_", "crawler_", "evicted", "extstore_compact_", "extstore_page_", "get_", "hits_to_",
    "log_watcher_", "log_worker_", "moves_", "rusage_", "slab_reassign_", "store_"};
constexpr std::string_view kCounterEnds[] = {
    "_errors", "_evicted", "_from_extstore", "_hits", "_misses", "_oom", "_read", "_unfetched", "_written"};
constexpr std::string_view kOtherCounters[] = {
    "cas_badval", "conn_yields", "direct_reclaims", "evictions", "idle_kicks", "listen_disabled_num",
    "lru_bumps_dropped", "lru_crawler_starts", "lru_maintainer_juggles", "lrutail_reflocked", "malloc_fails",
    "outofmemory", "reclaimed", "round_robin_fallback", "slabs_moved", "ssl_new_sessions", "tailrepairs",
    "time_in_listen_disabled_us", "total_items", "unexpected_napi_ids"};
// clang-format on

// The name without its slab class.
std::string_view field_of(std::string_view name) { return name.substr(name.rfind(':') + 1); }

}  // namespace

std::vector<std::pair<std::string_view, std::string_view>> stats_in(std::string_view reply) {
  std::vector<std::pair<std::string_view, std::string_view>> stats;
  while (!reply.empty()) {
    const std::string_view line = reply.substr(0, std::min(reply.find('\n'), reply.size() - 1) + 1);
    reply.remove_prefix(line.size());
    std::string_view rest = without_ending(line);
    if (take_word(rest) != "STAT") continue;
    const std::string_view name = take_word(rest);
    stats.emplace_back(name, rest.substr(rest.empty() ? 0 : 1));
  }
  return stats;
}

bool is_counter(std::string_view name) {
  const std::string_view field = field_of(name);
  return std::ranges::count(kNotAmounts, field) == 0 &&
         (std::ranges::any_of(kCounterStarts, [field](auto start) { return field.starts_with(start); }) ||
          std::ranges::any_of(kCounterEnds, [field](auto end) { return field.ends_with(end); }) ||
          std::ranges::count(kOtherCounters, field) > 0);
}

void Stats::add(std::string_view reply) {
  for (const auto& [name, value] : stats_in(reply)) {
    if (const auto known = index_.find(name); known != index_.end()) {
      combine(name, values_[known->second].second, value);
    } else {
      set(name, std::string(value));
    }
  }
}

bool Stats::is_amount(std::string_view name) const {
  return settings_ ? name == "maxbytes" : std::ranges::count(kNotAmounts, field_of(name)) == 0;
}

void Stats::combine(std::string_view name, std::string& total, std::string_view value) const {
  if (settings_ && !is_amount(name)) return;
  if (const auto sum = to_number<uint64_t>(total), more = to_number<uint64_t>(value); sum && more) {
    total = std::to_string(is_amount(name) ? *sum + *more : std::max(*sum, *more));
  } else if (name.starts_with("rusage_")) {
    total =
        fmt::format("{:.6f}", to_number<double>(total).value_or(0) + to_number<double>(value).value_or(0));
  }
}

void Stats::update(const Stats& newer) {
  for (const auto& [name, value] : newer.values_) set(name, value);
}

void Stats::zero_amounts() {
  for (auto& [name, value] : values_) {
    if (is_amount(name) && to_number<uint64_t>(value)) value.assign(1, '0');
  }
}

void Stats::set(std::string_view name, std::string value) {
  const auto [entry, added] = index_.emplace(name, values_.size());
  if (added) values_.emplace_back(name, "");
  values_[entry->second].second = std::move(value);
}

std::string_view Stats::get(std::string_view name) const {
  const auto known = index_.find(name);
  return known == index_.end() ? std::string_view() : values_[known->second].second;
}

std::string Stats::text() const {
  std::string text;
  for (const auto& [name, value] : values_)
    fmt::format_to(std::back_inserter(text), "STAT {} {}\r\n", name, value);
  return text.append(lines::kEnd);
}

}  // namespace mcring::protocol
