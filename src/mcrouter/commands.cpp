// OperationSelectorRoute. mcring sends every command for a key to the same place, so that place is the one
// that `set` went to, and each other command's route has to fit into it.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include "mcrouter/sharding.h"
#include "mcrouter/translator.h"

namespace mcring::mcrouter {
namespace {

constexpr std::string_view kCommands[] = {"set",  "add",  "replace", "append", "prepend", "cas", "delete",
                                          "incr", "decr", "touch",   "get",    "gets",    "gat", "gats"};

// Null if the command has none.
const Route* route_for(const Route* route, std::string_view command) {
  while (route != nullptr && route->kind == Route::Kind::by_command) {
    route->source.mark_as_used();
    const auto policy = route->policies.find(std::string(command));
    route = policy != route->policies.end() ? policy->second : route->otherwise;
  }
  return route;
}

bool tries_in_order(const Route& route) {
  return route.kind == Route::Kind::failover || route.kind == Route::Kind::after_miss;
}

// Whether the route may be the one that `home` came from, written out again.
bool repeats(const Target& home, const Route& route) {
  if (route.kind == Route::Kind::failover) return home.gutter != nullptr && route.children.size() == 2;
  return route.kind == Route::Kind::after_miss && home.warm_from != nullptr;
}

// The shards that have a key while every server is up.
std::set<const Shards*> keepers_of(const Target& home) {
  std::set<const Shards*> keepers;
  if (home.shards != nullptr) keepers.insert(home.shards);
  for (const Target* zone : home.zones) keepers.insert(zone->shards);
  return keepers;
}

}  // namespace

// The servers and hashed pools that a request may reach, in order.
std::vector<const Route*> Translator::ends_of(const Route& route) {
  std::vector<const Route*> ends;
  std::set<const Route*> seen;
  for (std::vector<const Route*> next{&route}; !next.empty();) {
    const Route& here = *next.back();
    next.pop_back();
    if (!seen.insert(&here).second) continue;
    here.source.mark_as_used();
    if (here.kind == Route::Kind::server || here.kind == Route::Kind::hash) {
      ends.push_back(&here);
    } else if (here.kind == Route::Kind::by_command) {
      for (const auto& [command, policy] : here.policies) next.push_back(policy);
      if (here.otherwise != nullptr) next.push_back(here.otherwise);
    } else if (here.kind == Route::Kind::to_all || here.kind == Route::Kind::to_any || tries_in_order(here)) {
      next.insert(next.end(), here.children.rbegin(), here.children.rend());
    } else if (here.kind == Route::Kind::error) {
      here.source.refuse(
          "mcring cannot refuse one command and pass on the others; give this command the route of set");
    } else {
      translate(here);  // which refuses it
    }
  }
  return ends;
}

// Whether `home` has the item in one of the places where the route looked, and knows all the others.
bool Translator::serves(const Target& home, const Route& route) {
  const std::set<const Shards*> keepers = keepers_of(home);
  const std::set<const Shards*> known = shards_behind(home, /*keeping_only=*/false);
  const std::set<std::string> own = addresses_of(keepers);
  bool finds_item = false;
  for (const Route* end : ends_of(route)) {
    const Shards* shards = shards_for(*end);
    const bool is_among_own = (home.copies_to_all || end->kind == Route::Kind::server) &&
                              std::ranges::all_of(shards->servers, [&own](const placement::Member& server) {
                                return own.contains(server.address.text());
                              });
    if (!is_among_own && !known.contains(shards)) return false;
    finds_item |= is_among_own || keepers.contains(shards);
    if (!end->shadows.empty() && home.mirror == nullptr)
      findings_.leave_out(
          end->shadows[0].first.origin(),
          "A mirror gets every command or none, and set had no shadow, so this one is left out.");
  }
  return finds_item;
}

// A read may have had a fallback that writes did not need, and may say which copy is nearest.
void Translator::absorb_read(Target& home, const Route& read) {
  const bool starts_at_home = tries_in_order(read) && read.children[0]->kind == Route::Kind::hash &&
                              *translate(*read.children[0]) == home;
  if (starts_at_home && !serves(home, read)) home = *translate(read);
  if (read.kind == Route::Kind::hash && !read.shadows.empty() && home == Target{.shards = shards_for(read)})
    home = *translate(read);
  if (read.kind == Route::Kind::to_any || read.kind == Route::Kind::to_all) return;
  const std::vector<const Route*> ends = ends_of(read);
  if (ends.empty()) return;
  const auto nearest = std::ranges::find(home.zones, shards_for(*ends[0]), &Target::shards);
  if (nearest != home.zones.end()) home.prefer = *nearest;
}

// Deletes that went further than writes did are invalidations.
void Translator::absorb_delete(Target& home, const Route& remove) {
  if (remove.kind != Route::Kind::to_all) return;
  std::vector<const Route*> strangers;
  const std::set<std::string> own = addresses_of(shards_behind(home, /*keeping_only=*/true));
  for (const Route* child : remove.children) {
    const auto is_own = [&](const Route* end) {
      return own.contains(shards_for(*end)->servers[0].address.text());
    };
    if (std::ranges::none_of(ends_of(*child), is_own)) strangers.push_back(child);
  }
  for (const Route* stranger : strangers) {
    if (const Target* other = translate(*stranger); std::ranges::count(home.also_invalidate, other) == 0)
      home.also_invalidate.push_back(other);
    findings_.note(remove.source.origin(),
                   "Every change deletes the key in the also_invalidate pools, and not only delete. The "
                   "reply does not wait for that.");
  }
}

Target Translator::from_commands(const Route& route) {
  const Value& at = route.source;
  const Route* set = route_for(&route, "set");
  if (set == nullptr) at.refuse("set has no route here, so no key has a place; add a default_policy");
  Target home = *translate(*set);
  if (const Route* get = route_for(&route, "get"); get != nullptr && get != set) absorb_read(home, *get);
  if (const Route* remove = route_for(&route, "delete"); remove != nullptr && remove != set)
    absorb_delete(home, *remove);

  bool is_rerouted = false;
  std::vector<std::string_view> were_local;
  for (const std::string_view command : kCommands) {
    const Route* other = route_for(&route, command);
    if (other == set) continue;
    if (other == nullptr) {
      findings_.note(at.origin(), "Commands that had no policy, and failed, now work.");
    } else if (serves(home, *other)) {
      is_rerouted |= !repeats(home, *other) || *translate(*other) != home;
      // The server that these commands hashed to has the newest counters, so it becomes the first copy.
      if (home.copies_to_all && other->kind == Route::Kind::hash &&
          addresses_of({shards_for(*other)}) == addresses_of({home.shards}))
        home.shards = shards_for(*other);
    } else if (local_ != nullptr && command != "delete" && serves(*local_, *other)) {
      were_local.push_back(command);
    } else {
      at.refuse(
          fmt::format("{} goes to other servers than set does, and mcring sends all of a key's commands to "
                      "the same ones; give both the same "
                      "route, or have set go to all of those servers",
                      command));
    }
  }
  if (is_rerouted)
    findings_.note(at.origin(),
                   "Every command uses the servers that set does, so each one sees what the others wrote.");
  if (!were_local.empty()) {
    findings_.note(at.origin(), fmt::format("With this routing prefix, {} now go where set does. mcrouter "
                                            "sent them to the default prefix's servers.",
                                            fmt::join(were_local, ", ")));
  }
  for (const auto& [command, policy] : route.policies) {
    if (std::ranges::count(kCommands, command) == 0)
      findings_.leave_out(
          policy->source.origin(),
          fmt::format("mcring has no command {}, so its policy is left out.", config::in_quotes(command)));
  }
  return home;
}

}  // namespace mcring::mcrouter
