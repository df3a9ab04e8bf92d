#include "routing/history.h"

#include <algorithm>
#include <utility>

namespace mcring::routing {
namespace {

using Role = Place::Role;

class PlaceFinder {
 public:
  PlaceFinder(const History& history, std::string_view key) : history_(history), key_(key) {}

  void add(const Routes& routes, Home start, Place place, size_t hops = 0) {
    std::vector<const Hop*> path;
    const std::optional<Home> home = home_of(routes, start.pool, key_.substr(start.stripped), &path);
    if (!home || hops > config::kMaxHops) return;
    place.at = {home->pool, start.stripped + home->stripped};
    if (const auto known = std::ranges::find(places_, place.at, &Place::at); known == places_.end()) {
      places_.push_back(place);
    } else {
      known->is_next |= place.is_next;
      known->role = std::min(known->role, place.role);
    }
    add_warm_sources(start, place, hops);
    for (const Hop* hop : path) {
      start = {hop->pool, start.stripped + hop->stripped()};
      add_warm_sources(start, place, hops);
    }
  }

  std::vector<Place> take() && { return std::move(places_); }

 private:
  // A pool is read only while its line stands, and is cleared from one step before to one step after.
  void add_warm_sources(Home passed, const Place& of, size_t hops) {
    const auto add_from = [&](const Routes& routes, Role role) {
      const std::string_view source = routes.warm_from(passed.pool);
      if (source.empty() || history_.outdated.contains(source)) return;
      add(routes, {source, passed.stripped}, {.role = role, .warms = of.role == Role::home || of.warms},
          hops + 1);
    };
    add_from(history_.present, std::max(of.role, Role::source));
    if (history_.stage == Stage::watching) add_from(history_.next.routes, Role::leftover);
    if (history_.stage == Stage::moving) add_from(history_.windows[0].routes, Role::leftover);
  }

  const History& history_;
  const std::string_view key_;
  std::vector<Place> places_;
};

}  // namespace

std::vector<const Routes*> History::versions() const {
  std::vector<const Routes*> all{&present};
  if (stage == Stage::watching) all.push_back(&next.routes);
  for (const Window& window : windows) all.push_back(&window.routes);
  return all;
}

Names History::sources() const {
  Names all;
  for (const Window& window : windows) all.insert(window.sources.begin(), window.sources.end());
  return all;
}

bool History::spreads_keys_of(std::string_view entrance) const {
  const std::vector<const Routes*> all = versions();
  if (all.size() > 1)
    return std::ranges::any_of(all, [entrance](const Routes* it) { return it->contains(entrance); });
  return std::ranges::any_of(reach_of(present, {std::string(entrance)}),
                             [this](const std::string& pool) { return !present.warm_from(pool).empty(); });
}

Names History::keepers_of(const Names& entrances) const {
  Names keepers;
  const auto add_from = [&keepers](const Routes& routes, const Names& starts) {
    Names reached = reach_of(routes, starts);
    for (const std::string& pool : reached) {
      if (!routes.contains(pool) || routes.of(pool)->keeps_keys) keepers.insert(pool);
    }
    return reached;
  };
  for (const Routes* routes : versions()) {
    for (const std::string& pool : add_from(*routes, entrances)) {
      if (!present.warm_from(pool).empty()) add_from(present, {std::string(present.warm_from(pool))});
    }
  }
  return keepers;
}

void History::add_pool(const std::string& name, const std::shared_ptr<const PoolRoutes>& routes) {
  present[name] = routes;
  if (stage == Stage::watching) next.routes[name] = routes;
  for (Window& window : windows) window.routes[name] = routes;
}

void History::watch(Routes routes, const std::vector<Move>& moves, int64_t due, const RingOf& ring_of) {
  for (const auto& [pool, own] : routes) {
    const auto found = outdated.find(own->warm_from);
    if (found != outdated.end() && present.warm_from(pool) != own->warm_from &&
        found->second != ring_of(found->first))
      outdated.erase(found);
  }
  next = {.routes = std::move(routes), .due = due};
  const History afterwards{.present = next.routes, .windows = {{present}}, .outdated = outdated};
  for (const Move& move : moves) {
    for (const std::string& key : {move.prefix + '\0', move.prefix}) {
      for (const Place& place : places_of(afterwards, move.entrance, key)) {
        if (place.role != Role::home && !place.warms && !key.empty()) next.sources.emplace(place.at.pool);
      }
    }
  }
  stage = Stage::watching;
  ++edits;
}

void History::advance(const RingOf& ring_of) {
  if (stage == Stage::watching) {
    std::swap(present, next.routes);
    windows.insert(windows.begin(), std::exchange(next, {}));
    stage = Stage::moving;
    return;
  }
  for (const auto& [pool, was] : windows[0].routes) {
    const std::string& source = was->warm_from;
    const auto warms_from_it = [&source](const auto& entry) { return entry.second->warm_from == source; };
    if (!source.empty() && std::ranges::none_of(present, warms_from_it))
      mark_outdated(source, ring_of(source));
  }
  if (windows[0].sources.empty()) windows.erase(windows.begin());
  stage = Stage::settled;
}

void History::mark_outdated(const std::string& pool, std::string ring) {
  constexpr size_t kMostOutdated = 100;
  if (outdated.size() == kMostOutdated) outdated.erase(outdated.begin());
  outdated[pool] = std::move(ring);
}

void History::shift_times(int64_t milliseconds) {
  next.due += milliseconds;
  for (Window& window : windows) window.due += milliseconds;
}

std::vector<Place> places_of(const History& history, std::string_view entrance, std::string_view key) {
  PlaceFinder finder(history, key);
  finder.add(history.present, {entrance}, {});
  if (history.stage == Stage::watching)
    finder.add(history.next.routes, {entrance}, {.role = Role::source, .is_next = true});
  for (const Window& window : history.windows)
    finder.add(window.routes, {entrance}, {.role = window.is_readable ? Role::source : Role::leftover});
  return std::move(finder).take();
}

}  // namespace mcring::routing
