#include "routing/departures.h"

#include <algorithm>

#include "protocol/request.h"

namespace mcring::routing {
namespace {

using Visits = std::set<std::pair<std::string, std::string>>;  // pools, with what was stripped before each

void visit(const History& history, const Routes& routes, const std::string& pool, const std::string& stripped,
           Visits& visits) {
  if (stripped.size() >= protocol::kMaxKey || !visits.emplace(pool, stripped).second) return;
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
  const bool has_warm_source = std::ranges::any_of(
      history_->present, [](const auto& entry) { return !entry.second->warm_from.empty(); });
  for (const std::string& entrance : entrances) {
    std::set<std::string> moved;
    for (const Window& window : history_->windows) {
      for (const Move& move : moves_between(window.routes, history_->present, {entrance}))
        moved.insert(move.prefix);
    }
    for (const Routes* routes : history_->versions()) {
      Visits visits;
      visit(*history_, *routes, entrance, "", visits);
      for (const auto& [reached, stripped] : visits) {
        const auto next = moved.lower_bound(stripped);
        if (reached == pool_)
          starts_[{entrance, stripped}] =
              has_warm_source || (next != moved.end() && next->starts_with(stripped));
      }
    }
  }
}

// Any key could be a stripped one, so a way on which the key keeps its name counts for more.
Departures::Fate Departures::fate_of(std::string_view key) const {
  Fate fate;
  bool stays_as_it_is = false;
  for (const auto& [start, may_leave] : starts_) {
    const auto& [entrance, stripped] = start;
    if (!may_leave && fate.stays && !stripped.empty()) continue;
    const std::string whole = stripped + std::string(key);
    if (!protocol::can_be_named(whole)) continue;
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
  const bool leaves_as_it_is = std::ranges::count(fate.leaves, key, &Way::key) > 0;
  if (leaves_as_it_is) fate.stays = stays_as_it_is;
  // A copy under a stripped prefix would miss the key's changes, and could come back in its place.
  if (stays_as_it_is || leaves_as_it_is)
    std::erase_if(fate.leaves, [key](const Way& way) { return way.key != key && !way.warms; });
  return fate;
}

}  // namespace mcring::routing
