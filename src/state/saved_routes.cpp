#include "state/saved_routes.h"

#include "protocol/request.h"
#include "protocol/words.h"
#include "state/saved_rings.h"

namespace mcring {
namespace {

namespace json = boost::json;
using routing::History;
using routing::Routes;
using routing::Window;

constexpr std::string_view kRouteStages[] = {"settled", "watching", "moving"};

// The versions name each pool's routes by their places in one list, since an edit leaves most as they are.
class RoutesWriter {
 public:
  json::value version(const Routes& routes) {
    json::object saved;
    for (const auto& [pool, own] : routes) {
      const auto [entry, is_new] = numbers_.emplace(own->id, tables_.size());
      if (is_new) tables_.push_back(pool_routes_to_json(*own));
      saved[pool] = entry->second;
    }
    return saved;
  }
  json::value window(const Window& window) {
    return json::object{{"pools", version(window.routes)},
                        {"sources", json::array(window.sources.begin(), window.sources.end())},
                        {"due", window.due},
                        {"readable", window.is_readable}};
  }
  json::array take_tables() { return std::move(tables_); }

 private:
  std::map<std::string, size_t> numbers_;
  json::array tables_;
};

using Tables = std::vector<std::shared_ptr<const routing::PoolRoutes>>;

Routes version_from_json(const json::value& saved, const Tables& tables) {
  Routes routes;
  for (const auto& pool : saved.as_object()) routes[pool.key()] = tables.at(pool.value().to_number<size_t>());
  require_saved(!has_cycle(routes), "the routes have a cycle");
  return routes;
}

Window window_from_json(const json::value& saved, const Tables& tables) {
  Window window{.routes = version_from_json(saved.at("pools"), tables),
                .due = saved.at("due").to_number<int64_t>(),
                .is_readable = saved.at("readable").as_bool()};
  require_saved(window.due >= 0 && window.due < int64_t{1} << 48, "a window has a bad time");
  for (const json::value& pool : saved.at("sources").as_array()) window.sources.emplace(pool.as_string());
  return window;
}

}  // namespace

json::value pool_routes_to_json(const routing::PoolRoutes& routes) {
  json::array prefixes;
  for (const routing::Hop& hop : routes.prefixes.hops())
    prefixes.push_back(json::array{protocol::percent_encoded(hop.prefix), hop.pool, hop.strips});
  return json::object{
      {"prefixes", std::move(prefixes)}, {"warm_from", routes.warm_from}, {"keeps_keys", routes.keeps_keys}};
}

std::shared_ptr<const routing::PoolRoutes> pool_routes_from_json(const json::value& saved) {
  std::vector<routing::Hop> hops;
  std::set<std::string> prefixes;
  for (const json::value& line : saved.at("prefixes").as_array()) {
    const routing::Hop& hop =
        hops.emplace_back(routing::Hop{protocol::percent_decoded(line.at(0).as_string()),
                                       std::string(line.at(1).as_string()), line.at(2).as_bool()});
    require_saved(hop.prefix.size() <= protocol::kMaxKey && prefixes.insert(hop.prefix).second,
                  "a prefix is bad");
  }
  return std::make_shared<routing::PoolRoutes>(
      std::move(hops), std::string(saved.at("warm_from").as_string()), saved.at("keeps_keys").as_bool());
}

json::value routes_to_json(const History& history) {
  RoutesWriter writer;
  json::object saved{
      {"pools", writer.version(history.present)},
      {"stage", kRouteStages[static_cast<size_t>(history.stage)]},
      {"next", history.stage == routing::Stage::watching ? writer.window(history.next) : json::value()},
      {"edits", history.edits}};
  json::array windows;
  for (const Window& window : history.windows) windows.push_back(writer.window(window));
  saved["windows"] = std::move(windows);
  json::object& outdated = saved["outdated"].emplace_object();
  for (const auto& [pool, ring] : history.outdated) outdated[pool] = ring;
  saved["tables"] = writer.take_tables();
  return saved;
}

History routes_from_json(const json::value& saved) {
  Tables tables;
  for (const json::value& table : saved.at("tables").as_array())
    tables.push_back(pool_routes_from_json(table));
  const auto* stage = std::ranges::find(kRouteStages, std::string_view(saved.at("stage").as_string()));
  require_saved(stage != std::end(kRouteStages), "the routes have an unknown stage");
  History history{.present = version_from_json(saved.at("pools"), tables),
                  .stage = static_cast<routing::Stage>(stage - kRouteStages),
                  .edits = saved.at("edits").to_number<uint64_t>()};
  if (history.stage == routing::Stage::watching) history.next = window_from_json(saved.at("next"), tables);
  for (const json::value& window : saved.at("windows").as_array())
    history.windows.push_back(window_from_json(window, tables));
  require_saved(history.stage != routing::Stage::moving || !history.windows.empty(),
                "keys move, and there is no window");
  for (const auto& pool : saved.at("outdated").as_object())
    history.outdated[pool.key()] = pool.value().as_string();
  return history;
}

}  // namespace mcring
