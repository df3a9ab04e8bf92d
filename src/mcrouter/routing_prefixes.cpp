#include "mcrouter/routing_prefixes.h"

#include <fmt/format.h>

#include <utility>

#include "config/values.h"
#include "mcrouter/translator.h"

namespace mcring::mcrouter {
namespace {

// With its two wildcards, each makes up to three prefixes.
constexpr size_t kMostAliases = config::kMaxPrefixes / 4;

struct Alias {
  std::string prefix;
  Origin origin;
  const Route* route;
  const Target* target = nullptr;
};

std::string read_alias(const std::string& text, const Value& at) {
  std::string prefix;
  try {
    prefix = read_routing_prefix(text);
  } catch (const config::BadValue& bad) {
    at.refuse(bad.message);
  }
  if (prefix.ends_with("/fallback/"))
    at.refuse(
        "a fallback alias takes any cluster of its region, and mcring strips only the prefixes that it is "
        "given; list each one that clients send");
  return prefix;
}

std::vector<Alias> read_aliases(const Value& routes, RouteReader& reader, Findings& findings) {
  std::vector<Alias> aliases;
  if (routes.is_object()) {
    for (const auto& member : routes.members()) {
      const Value& route = member.second;
      findings.attempt([&] {
        aliases.push_back({read_alias(member.first, route), route.origin(), &reader.read(route)});
      });
    }
    return aliases;
  }
  for (const Value& entry : routes.items()) {
    findings.attempt([&] {
      entry.mark_as_used();
      const Route& route = reader.read(entry.at("route"));
      const std::vector<Value> names = entry.at("aliases").items();
      if (names.empty()) findings.leave_out(entry.origin(), "This route has no alias, so it is left out.");
      for (const Value& name : names)
        aliases.push_back({read_alias(name.text(), name), name.origin(), &route});
    });
  }
  return aliases;
}

// Nothing if some of the pools keep the routing prefix and some do not.
std::optional<bool> keeps_routing_prefix(const Target& target) {
  std::set<bool> answers;
  for (const Shards* shards : shards_behind(target, /*keeping_only=*/false))
    answers.insert(shards->access.keeps_routing_prefix);
  return answers.size() == 1 ? std::optional(*answers.begin()) : std::nullopt;
}

class Front {
 public:
  Front(Targets& targets, Findings& findings, const Target* local)
      : targets_(targets), findings_(findings), local_(local) {
    front_.prefixes[""] = {local};
  }

  void add(const Alias& alias) {
    if (front_.prefixes.contains(alias.prefix))
      throw Refusal{alias.origin, "this alias is given twice; remove one"};
    if (!lead(alias.prefix, *alias.target, alias.origin))
      throw Refusal{
          alias.origin,
          "only some of this route's pools have keep_routing_prefix; give it to all of them or to none"};
    const size_t middle = alias.prefix.find('/', 1);
    for (const std::string& pattern : {std::string("/*/*/"), alias.prefix.substr(0, middle) + "/*/",
                                       fmt::format("/*{}", alias.prefix.substr(middle))})
      matches_[pattern].push_back(&alias);
  }

  const Target* finish(const Origin& origin) {
    for (const auto& [pattern, aliases] : matches_) add_broadcast(pattern, aliases);
    return targets_.make(std::move(front_), origin);
  }

 private:
  bool lead(const std::string& prefix, Target target, const Origin& origin) {
    const std::optional<bool> keeps = keeps_routing_prefix(target);
    if (!keeps) return false;
    // Policies matched what followed the routing prefix, even where that stayed on the key.
    if (*keeps) {
      for (const auto& [policy, branch] : std::exchange(target.prefixes, {}))
        target.prefixes[prefix + policy] = branch;
    }
    front_.prefixes[prefix] = {targets_.make(std::move(target), origin), !*keeps};
    return true;
  }

  // The request goes to one route, the local one if it matches, and a change deletes the key behind the
  // others.
  void add_broadcast(const std::string& pattern, const std::vector<const Alias*>& aliases) {
    const auto local = std::ranges::find(aliases, local_, &Alias::target);
    const Alias& first = **(local != aliases.end() ? local : aliases.begin());
    Target target = *first.target;
    const std::set<std::string> own = addresses_of(shards_behind(target, /*keeping_only=*/true));
    const auto is_own = [&own](const std::string& address) { return own.contains(address); };
    bool is_possible = true;
    for (const Alias* alias : aliases) {
      if (!is_possible || alias->target->core() == target.core() ||
          std::ranges::count(target.also_invalidate, alias->target) > 0)
        continue;
      target.also_invalidate.push_back(alias->target);
      is_possible =
          target.also_invalidate.size() <= config::kMaxCopies &&
          std::ranges::none_of(addresses_of(shards_behind(*alias->target, /*keeping_only=*/true)), is_own) &&
          (alias->target->prefixes.empty() || keeps_routing_prefix(*alias->target) == false);
    }
    if (!is_possible || !lead(pattern, target, first.origin)) {
      findings_.leave_out(
          first.origin,
          fmt::format("Broadcasts to {} are not converted, since their routes are over {}, share servers, or "
                      "keep the routing prefix. "
                      "Such a key is stored whole, so have clients send it once with each prefix.",
                      config::in_quotes(pattern), config::kMaxCopies + 1));
    } else if (target != *first.target) {
      findings_.note(
          "A prefix with * leads to one route, this site's if that matches. A change there deletes the key "
          "behind the other routes, "
          "where mcrouter repeated the command, so a broadcast set is a miss there.");
    }
  }

  Targets& targets_;
  Findings& findings_;
  const Target* local_;
  Target front_;
  std::map<std::string, std::vector<const Alias*>> matches_;
};

// The default prefix's route comes first, since the others are judged against it.
void put_default_first(std::vector<Alias>& aliases, const Value& routes, const Flags& flags) {
  const auto found = std::ranges::find(aliases, flags.default_prefix(), &Alias::prefix);
  if (found == aliases.end()) {
    routes.refuse(fmt::format("no route has the default prefix {}; give convert mcrouter's --route-prefix{}",
                              config::in_quotes(flags.default_prefix()),
                              aliases.empty() ? "" : ", such as " + config::in_quotes(aliases[0].prefix)));
  }
  std::rotate(aliases.begin(), found, found + 1);
}

}  // namespace

Entrance make_entrance(const Value& root, const Flags& flags, RouteReader& reader, Targets& targets,
                       Findings& findings) {
  const std::optional<Value> route = root.find("route");
  const std::optional<Value> routes = root.find("routes");
  if (route.has_value() == routes.has_value())
    root.refuse(R"(mcrouter's file has either "route" or "routes"; give it one of them)");
  Translator translator(targets, findings);
  if (route && !flags.route_prefix) {
    findings.note(
        "A key that starts with /region/cluster/ is stored whole, where mcrouter stripped /././ and /*/*/ "
        "and refused the rest. If clients "
        "send those two, convert again with --route-prefix /././.");
    return {translator.translate_top(reader.read(*route))};
  }

  std::vector<Alias> aliases =
      route ? std::vector<Alias>{{*flags.route_prefix, route->origin(), &reader.read(*route)}}
            : read_aliases(*routes, reader, findings);
  if (aliases.size() > kMostAliases)
    routes->refuse(fmt::format("there are over {} aliases; keep those that clients send", kMostAliases));
  if (routes && !findings.failed()) put_default_first(aliases, *routes, flags);
  for (Alias& alias : aliases)
    findings.attempt([&] { alias.target = translator.translate_top(*alias.route); });
  if (findings.failed()) return {};

  Front front(targets, findings, aliases[0].target);
  for (const Alias& alias : aliases) findings.attempt([&] { front.add(alias); });
  findings.note(
      fmt::format("A key with a routing prefix that is not listed below, such as one with a partial wildcard "
                  "like /ea*/mw/, goes to the default route "
                  "and is stored whole. {}",
                  flags.sends_invalid_route_to_default
                      ? "mcrouter stripped an unknown prefix, so add each one that clients send, or those "
                        "keys will miss and their changes will not reach the short key."
                      : "mcrouter refused an unknown prefix."));
  return {front.finish((route ? *route : *routes).origin()), true};
}

}  // namespace mcring::mcrouter
