#include "mcrouter/translator.h"

#include <fmt/format.h>

#include <cmath>

#include "mcrouter/sharding.h"
#include "placement/key_hasher.h"

namespace mcring::mcrouter {
namespace {

constexpr size_t kLongestKey = 250;
constexpr double kThirtyDays = 30 * 86'400;

bool is_plain_pool(const Target& target) { return target == Target{.shards = target.shards}; }

// The children of a route that sends to all, and of any such routes among them, each once.
void collect_recipients(const Route& route, std::set<const Route*>& seen, std::vector<const Route*>& found) {
  route.source.mark_as_used();
  for (const Route* child : route.children) {
    if (!seen.insert(child).second) continue;
    if (child->kind == Route::Kind::to_all) {
      collect_recipients(*child, seen, found);
    } else {
      found.push_back(child);
    }
  }
}

std::string_view reply_of_fan_out(std::string_view type) {
  if (type == "AllSyncRoute")
    return "A write waits for every server that is up, and a dead one fails it only until it is ejected.";
  if (type == "AllAsyncRoute")
    return "The client gets the real reply, where AllAsyncRoute always said NOT_STORED or missed.";
  return "A write is acknowledged at write_acks, which always includes the copy that reads go to.";
}

// The part of the span from 0 to `whole` that a range such as [0.1, 0.3] covers.
double part_covered(const std::optional<Value>& range, double whole, double most) {
  if (!range) return 0;
  const std::vector<Value> ends = range->items();
  if (ends.size() != 2) range->refuse("this takes two numbers, the start and the end");
  const double start = ends[0].number(0, most);
  return (std::min(ends[1].number(start, most), whole) - std::min(start, whole)) / whole;
}

// mcrouter matches a policy against the key up to its stop, so "a|" does not match "a|#|b".
void keep_stop_out_of_matches(std::map<std::string, Branch>& prefixes) {
  const std::map<std::string, Branch> policies = prefixes;
  for (const auto& [policy, branch] : policies) {
    for (const std::string_view begun : {"|", "|#"}) {
      if (!policy.ends_with(begun)) continue;
      const std::string hashed = policy.substr(0, policy.size() - begun.size());
      for (size_t length = 0; length <= hashed.size(); ++length) {
        if (const auto match = policies.find(hashed.substr(0, length)); match != policies.end())
          prefixes.insert_or_assign(hashed + std::string(placement::kMcrouterStop), match->second);
      }
    }
  }
}

}  // namespace

const Target* Translator::translate_top(const Route& route) {
  const Target* target = route.kind == Route::Kind::by_prefix
                             ? targets_.make(from_prefixes(route), route.source.origin())
                             : translate(route);
  if (local_ == nullptr) local_ = target;
  return target;
}

const Target* Translator::translate(const Route& route) {
  if (const auto known = translated_.find(&route); known != translated_.end()) return known->second;
  if (const auto known = refused_.find(&route); known != refused_.end()) throw Refusal(known->second);
  try {
    route.source.mark_as_used();
    return translated_[&route] = targets_.make(translate_anew(route), route.source.origin());
  } catch (const Refusal& refusal) {
    refused_.emplace(&route, refusal);
    throw;
  }
}

Target Translator::translate_anew(const Route& route) {
  const Value& at = route.source;
  switch (route.kind) {
    case Route::Kind::server:
      return {.shards = shards_for(route)};
    case Route::Kind::hash:
      return from_hash(route);
    case Route::Kind::to_all:
      return from_fan_out(route);
    case Route::Kind::failover:
      return from_failover(route);
    case Route::Kind::after_miss:
      return from_misses(route);
    case Route::Kind::by_command:
      return from_commands(route);
    case Route::Kind::to_any:
      at.refuse(
          fmt::format("{} writes a key to a server that does not depend on the key; use it only for reads, "
                      "with AllSyncRoute for "
                      "writes, or use PoolRoute",
                      route.type));
    case Route::Kind::by_prefix:
      at.refuse("mcrouter allows PrefixSelectorRoute only at the top of a route; move it there");
    case Route::Kind::changes_ttl:
      at.refuse(
          "mcring changes an expiry only on a stand-in; have the clients set it, and put the target here");
    case Route::Kind::error:
      at.refuse(
          "mcring refuses only the keys that match no prefix; remove this route, or make it the wildcard");
    case Route::Kind::inexpressible:
      break;
  }
  at.refuse(fmt::format("{}: {}", route.type, route.advice));
}

const Shards* Translator::shards_for(const Route& route) {
  const Shards*& shards = shards_[&route];
  if (shards == nullptr)
    shards = targets_.make(route.kind == Route::Kind::hash ? hashed_shards(route, findings_)
                                                           : shards_of(std::array{&route}, findings_));
  return shards;
}

Target Translator::from_hash(const Route& route) {
  if (route.children.size() == 1 && !are_servers(route.children)) return *translate(*route.children[0]);
  route.source.find("asynclog");  // The note on deletes covers it.
  Target target{.shards = shards_for(route)};
  add_mirror(target, route);
  return target;
}

void Translator::add_mirror(Target& target, const Route& route) {
  for (const auto& [shadow, destination] : route.shadows) {
    shadow.mark_as_used();
    const double servers =
        part_covered(shadow.find("index_range"), static_cast<double>(route.children.size()), UINT32_MAX);
    const double share = servers * part_covered(shadow.find("key_fraction_range"), 1, 1);
    if (share == 0) {
      findings_.leave_out(shadow.origin(),
                          "This shadow gets no keys, since its index_range or key_fraction_range is empty, "
                          "so it is left out.");
      continue;
    }
    if (target.mirror != nullptr) shadow.refuse("a pool has one mirror; keep one shadow");
    target.mirror = translate(*destination);
    target.mirror_millionths = std::max(1U, static_cast<uint32_t>(std::lround(share * 1e6)));
    findings_.note(shadow.origin(), "The shadow is a mirror, which drops requests when it cannot keep up.");
    if (share < 1) {
      findings_.note(shadow.origin(),
                     "The mirror gets as large a share of the keys as the shadow did, but mcring's own hash "
                     "chooses them, from "
                     "all the servers. So it starts mostly cold.");
    }
  }
}

Target Translator::from_fan_out(const Route& route) {
  const Origin& origin = route.source.origin();
  std::set<const Route*> seen;
  std::vector<const Route*> recipients;
  collect_recipients(route, seen, recipients);
  findings_.note(origin, std::string(reply_of_fan_out(route.type)));
  if (recipients.size() == 1) return *translate(*recipients[0]);

  Target target{.write_acks = route.type == "AllSyncRoute"       ? "all"
                              : route.type == "AllMajorityRoute" ? "majority"
                                                                 : "1"};
  findings_.note(origin,
                 "The copies are replicas. A read asks one, and after a miss or a failure the others, and "
                 "refills those that lack the item. "
                 "add, cas, incr and the like are decided on one copy and carried to the rest, where in "
                 "mcrouter each copy decided for itself. "
                 "Replicas need memcached 1.6.9.");
  if (are_servers(recipients)) {
    target.shards = targets_.make(shards_of(recipients, findings_));
    target.copies_to_all = true;
    return target;
  }
  for (const Route* recipient : recipients) {
    const Target* zone = translate(*recipient);
    if (*zone !=
        Target{.shards = zone->shards, .gutter = zone->gutter, .failover_seconds = zone->failover_seconds})
      recipient->source.refuse(
          "as one of several copies, this can only be a pool, or a pool that fails over to another; move the "
          "rest above the route that sends to all");
    if (std::ranges::count(target.zones, zone) == 0) target.zones.push_back(zone);
    if (target.zones.size() > config::kMaxCopies)
      route.source.refuse(
          fmt::format("mcring keeps copies in up to {} pools; use fewer", config::kMaxCopies));
    if (zone->gutter == nullptr) continue;
    if (zone->failover_seconds > 0 &&
        (target.failover_seconds == 0 || zone->failover_seconds < target.failover_seconds))
      target.failover_seconds = zone->failover_seconds;
    target.fails_over_within = true;
    findings_.note(origin,
                   "These copies share one failover setting: the shortest failover_ttl applies, and a pool "
                   "without a gutter uses its own servers.");
  }
  return target.zones.size() == 1 ? *target.zones[0] : target;
}

Target Translator::from_failover(const Route& route) {
  const Value& at = route.source;
  Target target = *translate(*route.children[0]);
  if (target.shards == nullptr || target.core() != Target{.shards = target.shards})
    at.refuse(
        "only a plain pool can fail over to another; make the first route a PoolRoute, or let replicas take "
        "the place of this failover");
  if (route.type == "FailoverWithExptimeRoute") {
    const std::optional<Value> cap = at.find("failover_exptime");
    target.failover_seconds = static_cast<int64_t>(cap ? cap->number(0, kThirtyDays) : 60);
  }

  std::vector<const Route*> spares(route.children.begin() + 1, route.children.end());
  if (spares.size() == 1 && spares[0]->kind == Route::Kind::changes_ttl) {
    const Value& capping = spares[0]->source;
    if (const std::optional<Value> action = capping.find("action"); action && action->text() == "min") {
      capping.mark_as_used();
      const auto cap = static_cast<int64_t>(capping.at("exptime").number(1, kThirtyDays));
      target.failover_seconds = target.failover_seconds == 0 ? cap : std::min(cap, target.failover_seconds);
      spares = spares[0]->children;
    }
  }
  if (spares.size() > 1 && !are_servers(spares))
    at.refuse(
        "a pool has one gutter, and this has several spares in a row; keep the first, or list all their "
        "servers in one pool");
  if (spares.size() > 1)
    findings_.note(at.origin(),
                   "The spare servers share the keys by hash, where mcrouter tried them in order.");
  const Target* spare =
      spares.size() == 1
          ? translate(*spares[0])
          : targets_.make({.shards = targets_.make(shards_of(spares, findings_))}, at.origin());
  if (!is_plain_pool(*spare))
    spares[0]->source.refuse("a gutter can only be a plain pool; make this a PoolRoute");

  if (addresses_of({spare->shards}) == addresses_of({target.shards})) {
    target.fails_over_within = true;
    findings_.note(at.origin(),
                   "The spare route has the same servers, so a key fails over to the next live one, in "
                   "mcring's own order.");
  } else {
    target.gutter = spare;
  }
  findings_.note(at.origin(),
                 "A key fails over once its server is ejected, after health.eject_after failures in a row, "
                 "and not at each error. "
                 "A stand-in never serves a copy from an earlier outage.");
  if (const std::optional<Value> errors = at.find("failover_errors"))
    findings_.note(errors->origin(),
                   "failover_errors is not converted: ejection is the one trigger, like tko, and it applies "
                   "to every command.");
  return target;
}

// Each pool warms from the next, so the chain is built from its end.
Target Translator::from_misses(const Route& route) {
  const Value& at = route.source;
  if (route.children.size() > config::kMaxHops)
    at.refuse(fmt::format("a read can try up to {} pools; use fewer", config::kMaxHops));
  const Target* older = translate(*route.children.back());
  for (size_t i = route.children.size() - 1; i-- > 0;) {
    Target newer = *translate(*route.children[i]);
    if (newer == *older) continue;
    if (newer.warm_from != nullptr)
      at.refuse(
          "a pool warms from one other, and this one already does; nest the older pools in the last child");
    newer.warm_from = older;
    older = targets_.make(std::move(newer), at.origin());
  }
  findings_.note(
      at.origin(),
      "An item that is found through warm_from is copied with the time that it has left. A change also "
      "deletes the key in that "
      "older pool, where mcrouter left the old value to be read again. That needs memcached 1.6.9.");
  if (const std::optional<Value> exptime = at.find("exptime"))
    findings_.note(exptime->origin(), "exptime is not converted: a copy keeps its own expiry.");
  return *older;
}

Target Translator::from_prefixes(const Route& route) {
  route.source.mark_as_used();
  Target target;
  if (route.otherwise != nullptr && route.otherwise->kind != Route::Kind::error) {
    findings_.attempt([&] { target.prefixes[""] = {translate(*route.otherwise)}; });
  } else {
    findings_.note(route.source.origin(),
                   "A key that matches no prefix gets SERVER_ERROR, with mcring's own text.");
  }
  for (const auto& policy : route.policies) {
    if (policy.first.size() > kLongestKey ||
        policy.first.find(placement::kMcrouterStop) != std::string::npos) {
      findings_.leave_out(
          policy.second->source.origin(),
          "A policy that has |#| in it or is over 250 bytes matched no key, so it is left out.");
    } else {
      findings_.attempt([&] { target.prefixes[policy.first] = {translate(*policy.second)}; });
    }
  }
  if (target.prefixes.empty() && !findings_.failed())
    route.source.refuse("this leads to no server; add a policy or a wildcard");
  keep_stop_out_of_matches(target.prefixes);
  return target;
}

}  // namespace mcring::mcrouter
