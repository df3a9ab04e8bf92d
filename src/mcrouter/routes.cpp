#include "mcrouter/routes.h"

#include <fmt/format.h>

namespace mcring::mcrouter {
namespace {

using Kind = Route::Kind;

// Names let a small file describe a huge or deep tree, so the tree has limits of its own.
constexpr size_t kMostNesting = 100;
constexpr size_t kMostLinks = 1'000'000;

struct RouteType {
  std::string_view name;
  Kind kind;
  std::string_view advice;
};

constexpr std::string_view kNoNull =
    "mcring has no route that only pretends to work; remove it, or send these keys to a small pool";
constexpr RouteType kRouteTypes[] = {
    {"PoolRoute", Kind::hash},
    {"HashRoute", Kind::hash},
    {"AllSyncRoute", Kind::to_all},
    {"AllFastestRoute", Kind::to_all},
    {"AllInitialRoute", Kind::to_all},
    {"AllMajorityRoute", Kind::to_all},
    {"AllAsyncRoute", Kind::to_all},
    {"LatestRoute", Kind::to_any},
    {"RandomRoute", Kind::to_any},
    {"FailoverRoute", Kind::failover},
    {"FailoverWithExptimeRoute", Kind::failover},
    {"MissFailoverRoute", Kind::after_miss},
    {"WarmUpRoute", Kind::after_miss},
    {"OperationSelectorRoute", Kind::by_command},
    {"PrefixPolicyRoute", Kind::by_command},
    {"PrefixSelectorRoute", Kind::by_prefix},
    {"ModifyExptimeRoute", Kind::changes_ttl},
    {"ErrorRoute", Kind::error},
    {"NullRoute", Kind::inexpressible, kNoNull},
    {"DevNullRoute", Kind::inexpressible, kNoNull},
    {"ModifyKeyRoute", Kind::inexpressible,
     "mcring does not rewrite keys, beyond stripping a prefix; have the clients send the rewritten key, and "
     "put the target here"},
};

[[noreturn]] void refuse_nesting(const Value& at) {
  at.refuse(
      fmt::format("routes lead through each other over {} deep here; link them more directly", kMostNesting));
}

// Counts one level for as long as it lives.
class Nesting {
 public:
  Nesting(size_t& depth, const Value& at) : depth_(depth) {
    if (depth_ == kMostNesting) refuse_nesting(at);
    ++depth_;
  }
  Nesting(const Nesting&) = delete;
  Nesting& operator=(const Nesting&) = delete;
  ~Nesting() { --depth_; }

 private:
  size_t& depth_;
};

void append(std::vector<const Route*>& routes, const std::vector<const Route*>& more) {
  routes.insert(routes.end(), more.begin(), more.end());
}

}  // namespace

void RouteReader::read_named_handles(const Value& handles) {
  if (handles.is_object()) {
    for (auto& [name, source] : handles.members()) handles_.emplace(name, Handle{std::move(source)});
    return;
  }
  for (const Value& handle : handles.items()) {
    const std::string name = handle.at("name").text();
    const bool is_first = !handles_.contains(name);
    read_list(handle);
    if (is_first) handles_.at(name).is_used = false;
  }
}

void RouteReader::report_unused_handles() const {
  for (const auto& [name, handle] : handles_) {
    if (!handle.is_used)
      findings_.leave_out(
          handle.source.origin(),
          fmt::format("No route uses the handle {}, so it is left out.", config::in_quotes(name)));
  }
}

const Route& RouteReader::read(const Value& value) {
  const Routes routes = read_list(value);
  if (routes.size() != 1)
    value.refuse(
        fmt::format("this takes one route, and not a list of {}; to hash over a pool, write PoolRoute|NAME",
                    routes.size()));
  return *routes[0];
}

RouteReader::Routes RouteReader::read_list(const Value& value) {
  Routes routes;
  if (value.is_list()) {
    const Nesting nesting(depth_, value);
    for (const Value& item : value.items()) append(routes, read_list(item));
    return routes;
  }
  if (value.is_text()) {
    routes = read_text(value.text(), value);
  } else if (const std::optional<Value> name = value.find("name")) {
    routes = read_named(name->text(), value);
  } else {
    routes = read_typed(value.at("type").text(), value, std::nullopt);
  }
  if ((links_ += routes.size()) > kMostLinks)
    value.refuse(
        fmt::format("the routes have over {} children in all; convert the file in parts", kMostLinks));
  return routes;
}

RouteReader::Routes RouteReader::read_named(const std::string& name, const Value& value) {
  Handle& handle = handles_.emplace(name, Handle{value}).first->second;
  if (!handle.source.is_same_as(value)) {
    findings_.note(value.origin(),
                   fmt::format("The handle {} is already defined, and as in mcrouter that definition counts.",
                               config::in_quotes(name)));
  } else if (handle.is_being_read) {
    return read_typed(value.at("type").text(), value, std::nullopt);
  }
  return read_handle(name, handle);
}

RouteReader::Routes RouteReader::read_handle(const std::string& name, Handle& handle) {
  handle.is_used = true;
  if (handle.routes) return *handle.routes;
  if (handle.is_being_read)
    handle.source.refuse(
        fmt::format("the handle {} leads to itself; break the cycle", config::in_quotes(name)));
  const Nesting nesting(depth_, handle.source);
  handle.is_being_read = true;
  try {
    handle.routes = read_list(handle.source);
  } catch (const Refusal&) {
    handle.is_being_read = false;  // so that its next user gets the same refusal
    throw;
  }
  return *handle.routes;
}

RouteReader::Routes RouteReader::read_text(const std::string& text, const Value& at) {
  if (const auto handle = handles_.find(text); handle != handles_.end())
    return read_handle(text, handle->second);
  if (const auto known = by_text_.find(text); known != by_text_.end()) return known->second;
  const size_t bar = text.find('|');
  Routes routes = read_typed(text.substr(0, bar), at,
                             bar == std::string::npos ? std::nullopt : std::optional(text.substr(bar + 1)));
  // A pool may be large and used often. Any other route is read anew, so that it has its own place.
  if (text.starts_with("PoolRoute|")) by_text_[text] = routes;
  return routes;
}

RouteReader::Routes RouteReader::read_typed(const std::string& type, const Value& at,
                                            const std::optional<std::string>& rest) {
  const Nesting nesting(depth_, at);
  if (type == "Pool") {
    at.mark_as_used();
    return servers_of(pool_of(at, rest), at);
  }
  const auto* known = std::ranges::find(kRouteTypes, type, &RouteType::name);
  if (known == std::end(kRouteTypes)) {
    std::vector<std::string_view> names;
    for (const RouteType& row : kRouteTypes) {
      if (row.kind != Kind::inexpressible) names.push_back(row.name);
    }
    at.refuse(fmt::format("{} is neither a handle defined so far nor a route that can be converted; {}",
                          config::in_quotes(type), config::suggest(type, names)));
  }
  Route route{.kind = known->kind, .type = type, .source = at, .advice = known->advice};
  read_links(route, rest);

  const bool is_list_route = route.kind == Kind::to_all || route.kind == Kind::to_any ||
                             route.kind == Kind::failover || route.kind == Kind::after_miss;
  if (is_list_route && route.children.size() == 1 && type != "AllAsyncRoute") return route.children;
  if ((is_list_route || route.kind == Kind::hash) && route.children.empty()) {
    route.kind = Kind::inexpressible;
    route.advice = "this route leads to no server; give it one, or remove it";
  }
  return {keep(std::move(route))};
}

const ServerPool& RouteReader::pool_of(const Value& at, const std::optional<std::string>& rest) {
  if (rest) return pools_.get(*rest, at);
  if (!at.find("pool") && !at.find("name"))
    at.refuse("this names no pool; write PoolRoute|NAME, or add \"pool\"");
  const Value pool = at.find("pool").value_or(at);
  return pools_.get(pools_.declare(pool), pool);
}

RouteReader::Routes RouteReader::servers_of(const ServerPool& pool, const Value& at) {
  const auto [found, is_new] = by_pool_.try_emplace(&pool);
  for (size_t i = 0; is_new && i < pool.servers.size(); ++i)
    found->second.push_back(
        keep({.kind = Kind::server, .type = "Pool", .source = at, .server = &pool.servers[i]}));
  links_ += pool.servers.size();
  return found->second;
}

void RouteReader::read_links(Route& route, const std::optional<std::string>& rest) {
  const Value& at = route.source;
  if (route.type == "PoolRoute") {
    route.pool = &pool_of(at, rest);
    route.children = servers_of(*route.pool, at);
    const std::optional<Value> shadows = at.find("shadows");
    for (const Value& shadow : shadows ? shadows->items() : std::vector<Value>())
      route.shadows.emplace_back(shadow, &read(shadow.at("target")));
  } else if (route.type == "WarmUpRoute") {
    route.children = {&read(at.at("cold")), &read(at.at("warm"))};
  } else if (route.type == "FailoverWithExptimeRoute") {
    route.children = {&read(at.at("normal"))};
    if (const std::optional<Value> spares = at.find("failover")) append(route.children, read_list(*spares));
  } else if (route.kind == Kind::by_command) {
    read_policies(route, "operation_policies", "default_policy");
  } else if (route.kind == Kind::by_prefix) {
    read_policies(route, "policies", "wildcard");
  } else if (route.kind == Kind::changes_ttl) {
    route.children = {&read(at.at("target"))};
  } else if (route.kind == Kind::error || route.kind == Kind::inexpressible) {
    return;
  } else if (rest) {
    route.children = read_text(*rest, at);
  } else if (const std::optional<Value> children = at.find("children")) {
    route.children = read_list(*children);
  }
}

void RouteReader::read_policies(Route& route, std::string_view policies, std::string_view otherwise) {
  if (const std::optional<Value> fallback = route.source.find(otherwise)) route.otherwise = &read(*fallback);
  if (const std::optional<Value> all = route.source.find(policies)) {
    for (const auto& [name, policy] : all->members()) route.policies[name] = &read(policy);
  }
}

// Handles that were read earlier add to a tree's height without any nesting here.
const Route* RouteReader::keep(Route route) {
  const auto stand_on = [&route](const Route* below) {
    route.height = std::max(route.height, below->height + 1);
  };
  for (const Route* child : route.children) stand_on(child);
  for (const auto& [name, policy] : route.policies) stand_on(policy);
  for (const auto& [shadow, target] : route.shadows) stand_on(target);
  if (route.otherwise != nullptr) stand_on(route.otherwise);
  if (route.height > kMostNesting) refuse_nesting(route.source);
  return &routes_.emplace_back(std::move(route));
}

}  // namespace mcring::mcrouter
