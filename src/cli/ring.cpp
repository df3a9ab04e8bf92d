#include <fmt/format.h>

#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>

#include "admin/ring_picture.h"
#include "admin/route_report.h"
#include "cli/commands.h"
#include "cli/common.h"
#include "placement/balance.h"

namespace mcring::cli {
namespace {

namespace json = boost::json;
using placement::Balance;
using placement::Placement;

size_t points_of(const Placement& placement) {
  if (placement.slots() != nullptr) return placement::Slots::kCount;
  return placement.ring() != nullptr ? placement.ring()->points().size() : 0;
}

json::object as_json(const Placement& placement, const Balance& balance) {
  json::array servers;
  for (uint32_t i = 0; i < balance.servers.size(); ++i) {
    const placement::Member& member = placement.members()[i];
    const Balance::Server& server = balance.servers[i];
    servers.push_back(
        {{"name", member.title()},
         {"address", member.address.text()},
         {"label", placement.label(i)},
         {"weight", member.chance == 1 ? json::value(member.weight) : json::value(member.chance)},
         {"points", server.points},
         {"share", server.share},
         {"fair_share", server.fair},
         {"deviation", server.deviation()}});
  }
  return {{"placement", placement.spec().dialect->name},
          {"hash", hash_of(placement.spec()).name},
          {"fingerprint", fmt::format("{:016x}", placement.fingerprint())},
          {"points", points_of(placement)},
          {"deviation", balance.deviation},
          {"samples", balance.samples},
          {"servers", std::move(servers)}};
}

void print_table(const std::string& pool, const Placement& placement, const Balance& balance) {
  fmt::print("pool {}: {} with {}, fingerprint {:016x}\n", pool, placement.spec().dialect->name,
             hash_of(placement.spec()).name, placement.fingerprint());
  std::vector<std::vector<std::string>> rows{
      {"server", "label", "weight", "points", "share", "fair", "deviation"}};
  for (uint32_t i = 0; i < balance.servers.size(); ++i) {
    const Balance::Server& server = balance.servers[i];
    rows.push_back({placement.members()[i].address.text(), placement.label(i),
                    fmt::to_string(placement.members()[i].written_weight()),
                    points_of(placement) > 0 ? std::to_string(server.points) : "-", percent(server.share),
                    percent(server.fair), fmt::format("{:+.1f}%", 100 * server.deviation())});
  }
  fmt::print("{}  load deviation {:.1f}%, {}\n", table(rows, 2), 100 * balance.deviation,
             balance.samples > 0 ? fmt::format("estimated by sampling {} keys", balance.samples)
                                 : fmt::format("exact over {} points", points_of(placement)));
}

}  // namespace

int ring(const Options& options) {
  const config::Config config = load_config(options.file);
  json::object pools;
  admin::RingPicture picture;
  const std::vector<const config::Pool*> selected =
      options.svg ? select_pools(config, options.pool) : pools_called(config, options.pool);
  for (const config::Pool* pool : selected) require_servers(*pool);
  const routing::Routes routes = routing::routes_of(config);
  const bool prints = !options.json && !options.svg;
  for (const config::Pool* pool : selected) {
    json::object& report = pools[pool->name].emplace_object();
    if (prints && pool != selected.front()) fmt::print("\n");
    if (!pool->servers.empty()) {
      const Placement placement(pool->placement, pool->servers);
      const Balance balance = balance_of(placement);
      report = as_json(placement, balance);
      if (options.svg) picture.add(pool->name, placement, balance);
      if (prints) print_table(pool->name, placement, balance);
    } else if (prints) {
      fmt::print("pool {}: no servers of its own\n", pool->name);
    }
    const json::value links = admin::links_json(*pool, routes.of(pool->name));
    if (links.is_null()) continue;
    report["routes"] = links;
    for (const json::value& line : links.at("lines").as_array()) {
      if (prints) fmt::print("  {}\n", line.as_string().c_str());
    }
  }
  if (options.json) fmt::print("{}\n", json::serialize(json::object{{"pools", std::move(pools)}}));
  if (options.svg) fmt::print("{}", picture.svg());
  return 0;
}

}  // namespace mcring::cli
