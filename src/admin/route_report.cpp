#include "admin/route_report.h"

#include <fmt/ranges.h>

#include "protocol/words.h"
#include "topology/route_edits.h"

namespace mcring::admin {
namespace {

namespace json = boost::json;

std::string describe_hop(const routing::Hop& hop) {
  return fmt::format("prefix \"{}\" {} pool {}", protocol::percent_encoded(hop.prefix),
                     hop.strips ? "is stripped, and leads to" : "leads to", hop.pool);
}

void add_prefixes(const routing::PoolRoutes& routes, json::object& links, json::array& lines) {
  constexpr size_t kMostLines = 8;
  json::array prefixes;
  for (const routing::Hop& hop : routes.prefixes.hops()) {
    prefixes.push_back(
        {{"prefix", protocol::percent_encoded(hop.prefix)}, {"pool", hop.pool}, {"strip", hop.strips}});
    if (prefixes.size() <= kMostLines) lines.emplace_back(describe_hop(hop));
  }
  if (prefixes.size() > kMostLines)
    lines.emplace_back(fmt::format("and {} more prefixes", prefixes.size() - kMostLines));
  if (!routes.keeps_keys && !routes.prefixes.hops().empty() && !routes.prefixes.hops()[0].prefix.empty())
    lines.emplace_back("other keys are refused");
  if (!prefixes.empty()) links["prefixes"] = std::move(prefixes);
  if (routes.warm_from.empty()) return;
  links["warm_from"] = routes.warm_from;
  lines.emplace_back(fmt::format("a miss is looked for in pool {}", routes.warm_from));
}

std::vector<std::string> names_in(const std::vector<config::PoolName>& pools) {
  std::vector<std::string> names;
  names.reserve(pools.size());
  for (const config::PoolName& pool : pools) names.push_back(pool.name);
  return names;
}

void add_zones(const config::Pool& pool, const routing::Names* live, json::object& links,
               json::array& lines) {
  const std::vector<std::string> zones = names_in(pool.zones);
  if (zones.empty()) return;
  const std::string& preferred =
      std::ranges::count(zones, pool.preferred_zone) > 0 ? pool.preferred_zone : zones[0];
  links["zones"] = json::array(zones.begin(), zones.end());
  links["prefer"] = preferred;
  std::string reads = "reads go to " + preferred;
  if (live != nullptr && !live->contains(preferred)) {
    const auto next = std::ranges::find_first_of(zones, *live);
    reads = next == zones.end() ? "none of them has a server up"
                                : fmt::format("reads go to {}, since {} has no server up", *next, preferred);
  }
  lines.emplace_back(fmt::format("a copy in each of pools {}; {}", fmt::join(zones, ", "), reads));
}

routing::Names live_parts_of(const PoolSnapshot& pool) {
  routing::Names live;
  if (!pool.placement || pool.placement->parts().empty()) return live;
  const std::vector<placement::Part>& parts = pool.placement->spec().parts;
  for (uint32_t i = 0; i < pool.servers.size(); ++i) {
    if (!pool.servers[i]->is_ejected()) live.insert(parts[pool.placement->part_of(i)].pool);
  }
  return live;
}

}  // namespace

json::value links_json(const config::Pool& pool, const routing::PoolRoutes* routes,
                       const routing::Names* live) {
  json::object links;
  json::array lines;
  if (routes != nullptr) add_prefixes(*routes, links, lines);
  add_zones(pool, live, links, lines);
  if (pool.gutter.is_set()) {
    links["gutter"] = pool.gutter.name;
    lines.emplace_back(
        fmt::format("pool {} stands in for ejected servers{}", pool.gutter.name,
                    live == nullptr || live->contains(pool.gutter.name) ? "" : ", but has no server up"));
  }
  if (const std::vector<std::string> others = names_in(pool.also_invalidate); !others.empty()) {
    links["also_invalidate"] = json::array(others.begin(), others.end());
    lines.emplace_back(fmt::format("a change also deletes the key in pool {}", fmt::join(others, ", ")));
  }
  if (pool.mirror.is_set()) {
    links["mirror"] = {{"pool", pool.mirror.name}, {"share", pool.mirror_share}};
    lines.emplace_back(
        fmt::format("{:g}% of the keys are mirrored to pool {}", 100 * pool.mirror_share, pool.mirror.name));
  }
  if (lines.empty()) return nullptr;
  links["lines"] = std::move(lines);
  return links;
}

json::value routes_json(const Topology& topology, const PoolSnapshot& pool, Time now) {
  const routing::History& routes = *topology.routes;
  const std::string& name = pool.settings.name;
  const routing::Names live = live_parts_of(pool);
  json::value report = links_json(pool.settings, routes.present.of(name), &live);
  const auto add = [&report](std::string_view field, json::value value, const std::string& line) {
    if (report.is_null()) report = {{"lines", json::array()}};
    report.as_object()[field] = std::move(value);
    report.at("lines").as_array().emplace_back(line);
  };
  if (routes.sources().contains(name)) {
    const double left =
        !routes.windows[0].is_readable
            ? 0
            : std::max(0.0, static_cast<double>(routes.windows[0].due - in_milliseconds(now)) / 1000);
    add("handover_seconds_left", left,
        left > 0 ? fmt::format("handing keys over to other pools for another {:.0f} s", left)
                 : "handing the last of its keys over to other pools");
  }
  if (pool.settings.is_leaving)
    add("leaving", true, "these servers have left the file; keep them running for now");
  if (!topology.route_wait.reason.empty() && !pool.settings.listen.empty())
    add("edit_waits", true, topology.route_wait.reason);
  if (const std::string_view source = routes.present.warm_from(name); routes.outdated.contains(source))
    add("warm_from_outdated", true, fmt::format("pool {} has missed changes, so it is not read", source));
  return report;
}

std::vector<std::string> sources_of(const Topology& topology, const std::string& pool) {
  const routing::History& routes = *topology.routes;
  routing::Names sources = routes.sources();
  for (const std::string& passed : reach_of(routes.present, {pool})) {
    if (const std::string_view source = routes.present.warm_from(passed); !source.empty())
      sources.merge(reach_of(routes.present, {std::string(source)}));
  }
  std::vector<std::string> reached;
  for (const std::string& keeper : routes.keepers_of({pool})) {
    if (keeper != pool && sources.contains(keeper) && topology.find(keeper)) reached.push_back(keeper);
  }
  return reached;
}

std::string describe_path(const std::vector<const routing::Hop*>& path) {
  std::vector<std::string> steps;
  steps.reserve(path.size());
  for (const routing::Hop* hop : path) steps.push_back(describe_hop(*hop));
  return fmt::to_string(fmt::join(steps, "; "));
}

}  // namespace mcring::admin
