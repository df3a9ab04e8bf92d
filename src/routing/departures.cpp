#include "routing/departures.h"

#include <algorithm>

namespace mcring::routing {
namespace {

constexpr size_t kLongestKey = 250;

using Visits = std::set<std::pair<std::string, std::string>>;  // pools, with what was stripped before each

void visit(const History& history, const Routes& routes, const std::string& pool, const std::string& stripped,
           Visits& visits) {
  if (stripped.size() >= kLongestKey || !visits.emplace(pool, stripped).second) return;
  for (const Routes* version : {&routes, &history.present}) {
    if (const std::string_view source = version->warm_from(pool); !source.empty())
      visit(history, *version, std::string(source), stripped, visits);
  }
  if (!routes.contains(pool)) return;
  for (const Hop& hop : routes.of(pool)->prefixes.hops())
    visit(history, routes, hop.pool, hop.strips ? stripped + hop.prefix : stripped, visits);
}

}  // namespace

Departures::Departures(std::shared_ptr<const History> history, const Names& entrances, std::string pool)
    : history_(std::move(history)), pool_(std::move(pool)) {
  for (const std::string& entrance : entrances) {
    for (const Routes* routes : history_->versions()) {
      Visits visits;
      visit(*history_, *routes, entrance, "", visits);
      for (const auto& [reached, stripped] : visits) {
        if (reached == pool_) starts_.emplace(entrance, stripped);
      }
    }
  }
}

// Any key could be a stripped one, so a way on which the key keeps its name counts for more.
Departures::Fate Departures::fate_of(std::string_view key) const {
  Fate fate;
  bool stays_as_it_is = false;
  for (const auto& [entrance, stripped] : starts_) {
    const std::string whole = stripped + std::string(key);
    for (const Place& place : places_of(*history_, entrance, whole)) {
      if (place.at != Home{pool_, stripped.size()}) continue;
      if (place.role != Place::Role::home) {
        fate.leaves.push_back({entrance, whole, place.warms});
        continue;
      }
      fate.stays = true;
      stays_as_it_is |= stripped.empty();
    }
  }
  if (stays_as_it_is) {
    std::erase_if(fate.leaves, [key](const Way& way) { return way.key != key && !way.warms; });
  } else if (std::ranges::count(fate.leaves, key, &Way::key) > 0) {
    fate.stays = false;
  }
  return fate;
}

}  // namespace mcring::routing
