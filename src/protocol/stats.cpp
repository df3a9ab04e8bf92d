#include "protocol/stats.h"

#include <fmt/format.h>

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
                                            "active_slabs",
                                            "age",
                                            "age_hot",
                                            "age_warm",
                                            "evicted_time"};

}  // namespace

void Stats::add(std::string_view reply) {
  while (!reply.empty()) {
    const std::string_view line = reply.substr(0, std::min(reply.find('\n'), reply.size() - 1) + 1);
    reply.remove_prefix(line.size());
    std::string_view rest = without_ending(line);
    if (take_word(rest) != "STAT") continue;
    const std::string_view name = take_word(rest);
    const std::string_view value = rest.substr(rest.empty() ? 0 : 1);
    if (const auto known = index_.find(name); known != index_.end()) {
      combine(name, values_[known->second].second, value);
    } else {
      set(name, std::string(value));
    }
  }
}

void Stats::combine(std::string_view name, std::string& total, std::string_view value) const {
  if (settings_ && name != "maxbytes" && name != "maxconns") return;
  const std::string_view field = name.substr(name.rfind(':') + 1);
  if (const auto sum = to_number<uint64_t>(total), more = to_number<uint64_t>(value); sum && more) {
    total = std::to_string(std::ranges::count(kNotAmounts, field) > 0 ? std::max(*sum, *more) : *sum + *more);
  } else if (name.starts_with("rusage_")) {
    total =
        fmt::format("{:.6f}", to_number<double>(total).value_or(0) + to_number<double>(value).value_or(0));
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
