#include "mcrouter/sharding.h"

#include <fmt/format.h>

#include "config/values.h"

namespace mcring::mcrouter {
namespace {

void apply_weights(const Value& weights, Shards& shards, Findings& findings) {
  const std::vector<Value> given = weights.items();
  for (size_t i = 0; i < shards.servers.size(); ++i)
    shards.servers[i].chance = i < given.size() ? std::abs(given[i].number(0, 1)) : 0.5;
  if (given.size() != shards.servers.size()) {
    findings.note(weights.origin(),
                  "The numbers of weights and servers differ. As in mcrouter, a missing weight is 0.5 and a "
                  "surplus one is ignored.");
  }
}

}  // namespace

bool are_servers(std::span<const Route* const> routes) {
  return std::ranges::all_of(routes, [](const Route* route) { return route->kind == Route::Kind::server; });
}

Shards shards_of(std::span<const Route* const> servers, Findings& findings) {
  const Server& first = *servers[0]->server;
  Shards shards{first.pool, {placement::find_dialect("mcrouter-ch3")}, {}, first.access};
  std::set<std::string> seen;
  for (const Route* route : servers) {
    const Server& server = *route->server;
    if (server.access.uses_tls != first.access.uses_tls)
      throw Refusal{
          server.origin,
          "some of these servers use TLS and some do not, and mcring sets that for a whole pool; choose one"};
    if (server.access.keeps_routing_prefix != first.access.keeps_routing_prefix)
      throw Refusal{server.origin,
                    "only some of these servers have keep_routing_prefix, and a pool stores a key under one "
                    "name; choose one"};
    if (server.access.timeout_ms != first.access.timeout_ms)
      findings.note(server.origin,
                    "Servers with different timeouts become one pool, which has the longest of them.");
    shards.access.timeout_ms = std::max(shards.access.timeout_ms, server.access.timeout_ms);
    placement::Member& member = shards.servers.emplace_back(placement::Member{server.address});
    // An address may hold several positions, and a native file tells them apart by name.
    if (!seen.insert(server.address.text()).second)
      member.name = fmt::format("position-{}", shards.servers.size() - 1);
  }
  return shards;
}

Shards hashed_shards(const Route& route, Findings& findings) {
  const Value& at = route.source;
  if (!are_servers(route.children))
    at.refuse(
        "this hashes over routes, and mcring hashes only over servers; hash over one pool, and give that "
        "replicas or a gutter");
  for (const std::string_view moves_keys : {"shard_splits", "bucketize"}) {
    if (const std::optional<Value> member = at.find(moves_keys))
      member->refuse(
          "this changes where keys go in a way that mcring does not have; remove it, and expect those keys "
          "to miss once");
  }
  Shards shards = shards_of(route.children, findings);

  // A PoolRoute has these three in `hash`, and a HashRoute has them itself.
  const std::optional<Value> hash = route.pool != nullptr ? at.find("hash") : at;
  std::optional<Value> function;
  std::optional<Value> weights = route.pool != nullptr ? route.pool->weights : std::nullopt;
  std::string name = weights ? "WeightedCh3" : "Ch3";
  if (hash && hash->is_text() && route.pool != nullptr) {
    function = hash;
  } else if (hash) {
    if (route.pool != nullptr && !hash->is_object())
      hash->refuse("this takes a function's name, or an object with hash_func");
    hash->mark_as_used();
    function = hash->find("hash_func");
    if (const std::optional<Value> own = hash->find("weights")) weights = own;
    if (const std::optional<Value> salt = hash->find("salt")) shards.spec.hash_salt = salt->text();
  }
  if (function) name = function->text();

  if (name == "WeightedCh3") {
    if (!weights) function->refuse("WeightedCh3 needs \"weights\"; add a number from 0 to 1 for each server");
    shards.spec.dialect = placement::find_dialect("mcrouter-weighted-ch3");
    apply_weights(*weights, shards, findings);
    return shards;
  }
  if (weights)
    findings.note(weights->origin(),
                  "These weights had no effect, since the hash function is not WeightedCh3.");
  if (name == "Crc32") {
    shards.spec.dialect = placement::find_dialect("mcrouter-crc32");
  } else if (name != "Ch3" && shards.servers.size() > 1) {
    function->refuse(
        fmt::format("mcring has Ch3, WeightedCh3 and Crc32, and not {}; choose one of those, and expect most "
                    "keys to miss once",
                    config::in_quotes(name)));
  }
  return shards;
}

}  // namespace mcring::mcrouter
