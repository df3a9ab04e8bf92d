#include "topology/hot_keys.h"

#include <algorithm>
#include <cmath>
#include <map>

namespace mcring {
namespace {

constexpr double kHalfLife = 10;  // seconds
constexpr float kSamplesIfHot = 4;
constexpr float kSamplesIfShown = 1.5;

std::vector<HotKeys::Rate> busiest(const std::map<std::string, double>& rates, size_t most) {
  std::multimap<double, std::string, std::greater<>> order;
  for (const auto& [key, rate] : rates) order.emplace(rate, key);
  std::vector<HotKeys::Rate> top;
  for (auto entry = order.begin(); entry != order.end() && top.size() < most; ++entry)
    top.push_back({entry->second, entry->first});
  return top;
}

}  // namespace

const HotKeys::Sketch::Entry& HotKeys::Sketch::add(size_t hash, std::string_view key, float weight) {
  auto index = static_cast<size_t>(std::ranges::find(hashes, hash) - hashes.begin());
  if (index == kSize) {
    index = static_cast<size_t>(std::ranges::min_element(counts) - counts.begin());
    hashes[index] = hash;
    entries[index].key = key;
    entries[index].inherited = counts[index];
    entries[index].samples = 0;
  }
  counts[index] += weight;
  ++entries[index].samples;
  return entries[index];
}

void HotKeys::OfThread::fade(Time now) {
  if (!faded_at) faded_at = now;
  const double passed = in_seconds(now - *faded_at);
  if (passed < 1) return;
  faded_at = now;
  const double factor = std::exp2(-passed / kHalfLife);
  seconds = seconds * factor + (1 - factor) * kHalfLife / std::log(2);
  for (Sketch* sketch : {&requests, &bytes}) {
    for (size_t i = 0; i < Sketch::kSize; ++i) {
      for (float* number : {&sketch->counts[i], &sketch->entries[i].inherited, &sketch->entries[i].samples})
        *number *= static_cast<float>(factor);
    }
  }
}

bool HotKeys::sample(size_t thread, std::string_view key, size_t bytes, Time now) {
  OfThread& own = threads_[thread];
  const size_t hash = std::hash<std::string_view>()(key);
  const std::lock_guard lock(own.mutex);
  own.fade(now);
  own.bytes.add(hash, key, static_cast<float>(bytes));
  return own.requests.add(hash, key, 1).samples >= kSamplesIfHot;
}

HotKeys::Report HotKeys::report(size_t most, Time now) {
  std::map<std::string, double> requests;
  std::map<std::string, double> bytes;
  for (OfThread& thread : threads_) {
    const std::lock_guard lock(thread.mutex);
    if (!thread.faded_at) continue;
    thread.fade(now);
    const double seconds = std::max(1.0, thread.seconds + in_seconds(now - *thread.faded_at));
    for (const auto& [sketch, rates] : {std::pair{&thread.requests, &requests}, {&thread.bytes, &bytes}}) {
      for (size_t i = 0; i < Sketch::kSize; ++i) {
        const Sketch::Entry& entry = sketch->entries[i];
        if (entry.samples >= kSamplesIfShown)
          (*rates)[entry.key] += (sketch->counts[i] - entry.inherited) * kMeanGap / seconds;
      }
    }
  }
  return {busiest(requests, most), busiest(bytes, most)};
}

}  // namespace mcring
