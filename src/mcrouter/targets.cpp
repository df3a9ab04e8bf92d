#include "mcrouter/targets.h"

#include <fmt/format.h>

#include "config/addresses.h"

namespace mcring::mcrouter {

Target Target::core() const {
  Target bare = *this;
  bare.also_invalidate.clear();
  bare.mirror = nullptr;
  bare.mirror_millionths = 0;
  return bare;
}

std::vector<const Target*> Target::links(bool keeping_only) const {
  std::vector<const Target*> all = zones;
  for (const auto& [text, branch] : prefixes) all.push_back(branch.target);
  all.insert(all.end(), {gutter, warm_from, keeping_only ? nullptr : mirror});
  if (!keeping_only) all.insert(all.end(), also_invalidate.begin(), also_invalidate.end());
  std::erase(all, nullptr);
  return all;
}

std::set<const Shards*> shards_behind(const Target& target, bool keeping_only) {
  std::set<const Shards*> found;
  std::set<const Target*> seen;
  for (std::vector<const Target*> next{&target}; !next.empty();) {
    const Target& here = *next.back();
    next.pop_back();
    if (here.shards != nullptr) found.insert(here.shards);
    for (const Target* link : here.links(keeping_only)) {
      if (seen.insert(link).second) next.push_back(link);
    }
  }
  return found;
}

std::set<std::string> addresses_of(const std::set<const Shards*>& all) {
  std::set<std::string> addresses;
  for (const Shards* shards : all) {
    for (const placement::Member& server : shards->servers) addresses.insert(server.address.text());
  }
  return addresses;
}

const Shards* Targets::make(Shards shards) {
  std::string identity =
      fmt::format("{} {:?} {} {} {}", shards.spec.dialect->name, shards.spec.hash_salt,
                  shards.access.timeout_ms, shards.access.uses_tls, shards.access.keeps_routing_prefix);
  for (const placement::Member& server : shards.servers)
    identity.append("\n").append(config::show_member(server));
  return &shards_.emplace(std::move(identity), std::move(shards)).first->second;
}

const Target* Targets::make(Target target, const Origin& origin) {
  return &targets_.emplace(std::move(target), origin).first->first;
}

}  // namespace mcring::mcrouter
