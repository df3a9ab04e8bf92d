#include "config/link_checks.h"

#include <fmt/ranges.h>

#include "config/consistency.h"
#include "config/pool_links.h"

namespace mcring::config {
namespace {

using namespace std::string_literals;

// Each way that a key can take is tried at a reload, to see which keys move.
constexpr size_t kMostWays = 100'000;

bool is_random(const Pool& pool) { return pool.placement.dialect->method == placement::Method::random; }

class LinkChecker {
 public:
  LinkChecker(const Config& config, Report& report) : config_(config), report_(report) {
    for (const Pool& pool : config.pools) {
      pools_[pool.name] = &pool;
      for (const Link& link : links_of(pool)) users_[link.to.name].emplace_back(&pool, link);
    }
  }

  void check() {
    const size_t errors = report_.error_count();
    for (const Pool& pool : config_.pools) check_names(pool);
    for (const Pool& pool : config_.pools) {
      if (report_.error_count() == errors) walk(pool);
    }
    if (report_.error_count() > errors) return;
    for (const Pool& pool : config_.pools) {
      check_own_keys(pool);
      check_prefer(pool);
      check_distinct_servers(pool);
      check_sharing(pool);
      check_stripping(pool);
      check_warming(pool);
      for (const Link& link : links_of(pool)) check_target(pool, link);
    }
  }

 private:
  struct Reach {
    size_t hops = 0;
    size_t ways = 1;
  };

  Place place_of(const Pool& pool) const { return {report_, config_.format, path_of(config_, pool)}; }
  void error(const Pool& pool, const Link& link, const std::string& message) const {
    place_of(pool).below(link.key()).error(link.to.mark, message);
  }
  const Pool& target_of(const Link& link) const { return *pools_.at(link.to.name); }

  void check_names(const Pool& pool) {
    if (!pool.written.contains("listen") && !users_.contains(pool.name) && !pool.written.empty()) {
      place_of(pool).error(
          pool.mark, R"(the pool has no listen key; add one, such as "listen: 127.0.0.1:11311")"s +
                         (config_.pools.size() > 1 ? ", or name the pool in another, or remove it" : ""));
    }
    for (const Link& link : links_of(pool)) {
      if (pools_.contains(link.to.name)) continue;
      std::vector<std::string_view> names;
      for (const Pool& other : config_.pools) names.push_back(other.name);
      error(pool, link,
            fmt::format("there is no pool {}; {}", in_quotes(link.to.name), suggest(link.to.name, names)));
    }
  }

  // The deletes of also_invalidate go no further, so two pools may invalidate each other.
  Reach walk(const Pool& pool) {
    if (const auto known = reaches_.find(&pool); known != reaches_.end()) return known->second;
    Reach reach;
    path_.push_back(pool.name);
    std::set<std::string_view> unstripped;
    for (const Link& link : links_of(pool)) {
      if (link.kind == LinkKind::also_invalidate && link.to.name != pool.name) continue;
      if (const auto start = std::ranges::find(path_, link.to.name); start != path_.end()) {
        error(pool, link,
              fmt::format("this makes a cycle, {} -> {}; remove one of its links",
                          fmt::join(start, path_.end(), " -> "), link.to.name));
        break;
      }
      const Reach further = path_.size() > kMaxHops ? Reach{kMaxHops} : walk(target_of(link));
      const bool is_new_way =
          (link.prefix != nullptr && link.prefix->strips) || unstripped.insert(link.to.name).second;
      reach = {std::max(reach.hops, further.hops + 1), reach.ways + (is_new_way ? further.ways : 1)};
      if (reach.hops <= kMaxHops && reach.ways <= kMostWays) continue;
      error(
          pool, link,
          reach.hops > kMaxHops
              ? fmt::format("a key may go through {} further pools; link these pools more directly", kMaxHops)
              : fmt::format(
                    "with those of the pools that they lead to, these make over {} prefixes; use fewer",
                    kMostWays));
      reach = {};
      break;
    }
    path_.pop_back();
    return reaches_[&pool] = reach;
  }

  void check_own_keys(const Pool& pool) const {
    const bool has_zones = !pool.zones.empty();
    for (const Link& link : links_of(pool)) {
      const auto refuse = [&](bool applies, const std::string& why) {
        if (applies) error(pool, link, why);
      };
      if (link.kind == LinkKind::gutter) {
        refuse(has_zones, "a stand-in stays in its own zone; give each of replicas.pools a gutter instead");
        refuse(pool.copies == kAllCopies,
               "with copies: all, every server already has every key; remove one of them");
        refuse(pool.failover == Failover::none,
               "with failover: none, no key would reach it; remove one of them");
      }
      if (link.kind == LinkKind::zone && &link.to == pool.zones.data()) {
        refuse(
            !pool.servers.empty() || pool.discover.is_used(),
            "the servers come from these pools; move this pool's own servers to a pool that is listed here");
        refuse(pool.written.contains("replicas.copies"),
               "each of these pools keeps one copy; remove replicas.copies");
      }
      if (link.kind == LinkKind::gutter || link.kind == LinkKind::warm_from) {
        refuse(link.kind == LinkKind::gutter && !pool.keeps_keys(),
               "this pool has no servers; move the line to a pool that its prefixes lead to");
        refuse(is_random(pool), "placement random gives a key no server of its own; choose another");
      }
      refuse(pool.lead_time > 0s && (link.kind == LinkKind::warm_from ||
                                     (link.prefix != nullptr && link.prefix == pool.prefixes.data())),
             "handover.lead_time times only ring edits, and would not keep other proxies in step with this; "
             "remove it, or use a cluster");
    }
    if (!pool.prefixes.empty() && !pool.keeps_keys() && pool.cache_ttl > 0s) {
      place_of(pool)
          .below("hot_keys")
          .error(pool.mark,
                 "only a pool's own keys are cached; move cache_ttl to the pools that its prefixes lead to");
    }
  }

  void check_prefer(const Pool& pool) const {
    if (!pool.prefer.is_set()) return;
    const Place place = place_of(pool).below("replicas.prefer");
    if (pool.zones.empty())
      return place.error(pool.prefer.mark, "this chooses among replicas.pools; add that key");
    if (pool.read_from != ReadFrom::first || pool.read_acks > 1) {
      place.error(pool.prefer.mark,
                  "reads stay in that zone, so remove read_from and read_acks, or this key");
    } else if (std::ranges::count(pool.zones, pool.preferred_zone, &PoolName::name) > 0) {
      return;
    } else if (pool.prefer.name.starts_with('$')) {
      place.warn(pool.prefer.mark,
                 fmt::format("{} is {}, so reads go to {}; set it to one of replicas.pools", pool.prefer.name,
                             pool.preferred_zone.empty() ? "not set" : in_quotes(pool.preferred_zone),
                             pool.zones[0].name));
    } else {
      place.error(pool.prefer.mark,
                  fmt::format("{} is not one of replicas.pools; name one of those", pool.prefer.name));
    }
  }

  void check_target(const Pool& pool, const Link& link) const {
    const Pool& other = target_of(link);
    if (is_random(other) && (link.borrows_servers() || link.kind == LinkKind::warm_from ||
                             link.kind == LinkKind::also_invalidate))
      error(pool, link,
            fmt::format("pool {} places keys at random; choose another placement for it", other.name));
    if (link.borrows_servers()) {
      for (const std::string_view key : {"prefixes", "warm_from", "replicas", "mirror", "also_invalidate",
                                         "hot_keys.cache_ttl", "gutter"}) {
        if (!other.written.contains(key) || (key == "gutter" && link.kind == LinkKind::zone)) continue;
        error(pool, link,
              fmt::format(
                  "pool {} only lends its servers, so its {} would do nothing; remove that, or move it to {}",
                  other.name, key, pool.name));
      }
    }
    if (link.kind != LinkKind::mirror && link.kind != LinkKind::also_invalidate) return;
    std::set<std::string> own = servers_behind(pool);
    for (const PoolName& invalidated : pool.also_invalidate) {
      if (link.kind == LinkKind::mirror) own.merge(servers_behind(*pools_.at(invalidated.name)));
    }
    for (const std::string& server : servers_behind(other)) {
      if (!own.contains(server)) continue;
      return error(
          pool, link,
          fmt::format("pool {} also leads to {}, which would get {}; give it servers of its own", other.name,
                      server,
                      link.kind == LinkKind::mirror ? "each change twice" : "a delete of each new item"));
    }
  }

  // The pools that may have this one's keys, and the pool itself.
  std::set<const Pool*> pools_behind(const Pool& start) const {
    std::set<const Pool*> seen{&start};
    for (std::vector<const Pool*> next{&start}; !next.empty();) {
      const Pool& pool = *next.back();
      next.pop_back();
      for (const Link& link : links_of(pool)) {
        const bool is_aside = link.kind == LinkKind::mirror || link.kind == LinkKind::also_invalidate;
        if (!is_aside && seen.insert(&target_of(link)).second) next.push_back(&target_of(link));
      }
    }
    return seen;
  }

  // Their addresses and DNS names.
  std::set<std::string> servers_behind(const Pool& start) const {
    std::set<std::string> servers;
    for (const Pool* pool : pools_behind(start)) {
      for (const placement::Member& member : pool->servers) servers.insert(member.address.text());
      if (pool->discover.is_used()) servers.insert(pool->discover.name.text());
    }
    return servers;
  }

  // A stripped key may be any key, so nothing would tell the two pools' items apart.
  void check_stripping(const Pool& pool) const {
    std::set<std::string> seen;
    for (const Link& link : links_of(pool)) {
      if (link.prefix == nullptr || !link.prefix->strips || !seen.insert(link.to.name).second) continue;
      const std::set<const Pool*> behind = pools_behind(target_of(link));
      const std::set<std::string> servers = servers_behind(target_of(link));
      const auto is_shared = [&servers](const placement::Member& member) {
        return servers.contains(member.address.text());
      };
      for (const Pool& other : config_.pools) {
        if (behind.contains(&other) || std::ranges::none_of(other.servers, is_shared)) continue;
        error(pool, link,
              fmt::format(
                  "pool {} shares servers with pool {}, where a stripped key could meet another's item; "
                  "give it servers of its own, or do not strip",
                  link.to.name, other.name));
        break;
      }
    }
  }

  // The old pool stays current only for the changes that pass a line which names it.
  void check_warming(const Pool& pool) const {
    if (!pool.warm_from.is_set()) return;
    const Place place = place_of(pool).below("warm_from");
    const std::set<const Pool*> behind = pools_behind(pool);
    const std::set<const Pool*> sources = pools_behind(*pools_.at(pool.warm_from.name));
    for (const Pool& other : config_.pools) {
      if (other.warm_from.name == pool.warm_from.name && &other < &pool) {
        return place.warn(pool.warm_from.mark,
                          fmt::format("pool {} also warms from {}, which misses changes once either line has "
                                      "gone; remove both in one edit",
                                      other.name, pool.warm_from.name));
      }
      if (other.warm_from.name != pool.warm_from.name && !other.listen.empty() && behind.contains(&other) &&
          !sources.contains(&other)) {
        return place.warn(pool.warm_from.mark,
                          fmt::format("changes through the listener of pool {} do not reach {}, so a deleted "
                                      "item may come back; give that pool this line too",
                                      other.name, pool.warm_from.name));
      }
    }
  }

  void check_distinct_servers(const Pool& pool) const {
    std::set<std::string> taken;
    for (const placement::Member& member : pool.servers) taken.insert(member.address.text());
    for (const Link& link : links_of(pool)) {
      if (!link.borrows_servers()) continue;
      std::set<std::string> more = servers_behind(target_of(link));
      taken.merge(more);
      if (!more.empty()) {
        error(pool, link,
              fmt::format(
                  "pool {} uses {}, which this pool already has; zones and gutters need servers of their own",
                  link.to.name, *more.begin()));
      } else if (taken.size() > placement::kMaxServers) {
        error(pool, link, fmt::format("that makes over {} servers; use fewer", placement::kMaxServers));
      }
    }
  }

  // The pool whose prefixes alone lead to this one, with each key as it is. Otherwise the pool itself.
  const Pool* sole_entrance(const Pool& pool) const {
    const auto users = users_.find(pool.name);
    if (!pool.listen.empty() || users == users_.end()) return &pool;
    const Pool* first = users->second[0].first;
    const bool is_sole = std::ranges::all_of(users->second, [first](const auto& user) {
      return user.first == first && user.second.prefix != nullptr && !user.second.prefix->strips;
    });
    return is_sole ? sole_entrance(*first) : &pool;
  }

  void check_sharing(const Pool& pool) const {
    const auto users = users_.find(pool.name);
    if (users == users_.end()) return;
    const auto lent =
        std::ranges::find_if(users->second, [](const auto& user) { return user.second.borrows_servers(); });
    if (lent == users->second.end()) return;
    const Pool& borrower = *lent->first;
    bool is_also_served = !pool.listen.empty();
    for (const auto& [user, link] : users->second) {
      if (&link == &lent->second) continue;
      const bool share_gutter = link.kind == LinkKind::gutter && lent->second.kind == LinkKind::gutter;
      is_also_served |= !share_gutter;
      if (!share_gutter || sole_entrance(*user) == sole_entrance(borrower)) continue;
      error(*user, link,
            fmt::format(
                "pool {} is also the gutter of {}, so one pool could read the other's item for the same "
                "key; give each its own",
                pool.name, borrower.name));
    }
    if (!is_also_served) return;
    place_of(pool).warn(
        pool.mark,
        fmt::format("pool {} uses these servers by its {}, and knows nothing of what reaches them in "
                    "another way; a key that is used both ways may be stale, so use it only through {}",
                    borrower.name, lent->second.key(), borrower.name));
  }

  const Config& config_;
  Report& report_;
  std::map<std::string, const Pool*> pools_;
  std::map<std::string, std::vector<std::pair<const Pool*, Link>>> users_;  // by the pool that they name
  std::map<const Pool*, Reach> reaches_;
  std::vector<std::string_view> path_;
};

}  // namespace

void check_links(const Config& config, Report& report) { LinkChecker(config, report).check(); }

}  // namespace mcring::config
