#include "simulation/pool_shape.h"

#include <fmt/ranges.h>

#include "config/load.h"

namespace mcring::testing {
namespace {

constexpr std::string_view kLeafNames[] = {"main", "a", "b"};
constexpr size_t kMachinesOfLeaf = 8;  // four servers, two for gutters, and two to warm from

std::string server_list(const std::vector<size_t>& machines) {
  return fmt::format("servers: [\"server:{}\"]", fmt::join(machines, "\", \"server:"));
}

}  // namespace

PoolShape::PoolShape(World& world, Limits limits) : world_(world), limits_(limits) {
  for (Leaf& leaf : leaves_) {
    leaf = {.copies = static_cast<Copies>(world.pick(4)),
            .gutter = one_in(2),
            .warms = one_in(3),
            .caches = limits.may_cache && one_in(3),
            .mirrors = one_in(3),
            .invalidates = one_in(3),
            .prefers_west = one_in(2)};
  }
  for (size_t count = world.pick(4); count > 0; --count) edit_prefixes();
}

void PoolShape::edit() { one_in(2) ? edit_prefixes() : edit_leaf(leaves_[world_.pick(leaves_.size())]); }

void PoolShape::edit_leaf(Leaf& leaf) {
  const size_t server = 2 * world_.pick(2);  // Each zone always has a server.
  const std::function<void()> edits[] = {
      [&] { leaf.copies = static_cast<Copies>(world_.pick(4)); },
      [&] { leaf.servers[server] = !leaf.servers[server]; },
      [&] { leaf.gutter = !leaf.gutter; },
      [&] { leaf.warms = !leaf.warms || !limits_.may_lose_items; },
      [&] { leaf.mirrors = !leaf.mirrors; },
      [&] { leaf.prefers_west = !leaf.prefers_west; },
      [&] { leaf.invalidates = leaf.invalidates == (&leaf == leaves_.data()); }};
  edits[world_.pick(std::size(edits))]();
}

void PoolShape::edit_prefixes() {
  constexpr std::string_view kPrefixes[] = {"k1", "k1", "k2", "k12", "k3", ""};
  const std::string prefix(kPrefixes[world_.pick(std::size(kPrefixes))]);
  if (prefixes_.contains(prefix) && one_in(2)) {
    prefixes_.erase(prefix);
  } else {
    prefixes_[prefix] = 1 + world_.pick(2);
  }
  if (prefix == "k1") strips_ = one_in(2) && !limits_.shares_servers;
  // A pool that took both stripped keys and any key would have one item under two names.
  if (prefixes_.contains("k1") && strips_) prefixes_["k1"] = 2;
  if (prefixes_.contains("")) prefixes_[""] = 1;
  if (one_in(5)) is_nested_ = !is_nested_;
  if (prefix.empty()) main_is_front_ = prefixes_.contains("") && one_in(2);
}

bool PoolShape::is_used(size_t leaf) const {
  const auto leads_there = [leaf](const auto& entry) { return entry.second == leaf; };
  return leaf == 0 || std::ranges::any_of(prefixes_, leads_there) || (leaf == 2 && is_nested_ && is_used(1));
}

bool PoolShape::has_gutter(size_t leaf) const {
  return leaves_[leaf].gutter && leaves_[leaf].copies != Copies::all;
}

std::vector<std::string> PoolShape::hops_of(size_t index) const {
  if (index == 1 && is_nested_) return {"k2: b"};
  std::vector<std::string> hops;
  for (const auto& [prefix, to] : prefixes_) {
    if (index == 0)
      hops.push_back(
          fmt::format("\"{}\": {{pool: {}, strip: {}}}", prefix, kLeafNames[to], strips_ && prefix == "k1"));
  }
  return hops;
}

std::string PoolShape::yaml_of(size_t index) const {
  const Leaf& leaf = leaves_[index];
  const std::string_view name = kLeafNames[index];
  const size_t first = 1 + index * kMachinesOfLeaf;
  std::array<std::vector<size_t>, 3> machines;  // east, west, and both
  for (size_t i = 0; i < leaf.servers.size(); ++i) {
    const size_t machine = (index == 1 && limits_.shares_servers ? 1 : first) + i;
    if (!leaf.servers[i]) continue;
    machines[i / 2].push_back(machine);
    machines[2].push_back(machine);
  }

  std::vector<std::string> keys;
  std::string others;
  const auto lend = [&](std::string_view role, const std::string& own_keys) {
    others += fmt::format("  {}-{}: {{{}}}\n", name, role, own_keys);
    return fmt::format("{}-{}", name, role);
  };
  const auto with_gutter = [&](size_t zone, const std::vector<size_t>& gutter) {
    const std::string line =
        has_gutter(index) ? ", gutter: " + lend(fmt::format("spare{}", zone), server_list(gutter)) : "";
    return server_list(machines[zone]) + line;
  };
  if (index == 0) keys.emplace_back("listen: /main");
  const bool has_servers = index != 0 || !main_is_front_;
  if (has_servers && leaf.copies == Copies::zones) {
    const std::string east = lend("east", with_gutter(0, {first + 4}));
    const std::string west = lend("west", with_gutter(1, {first + 5}));
    keys.push_back(fmt::format("replicas: {{pools: [{}, {}], prefer: {}}}", east, west,
                               leaf.prefers_west ? west : east));
  } else if (has_servers) {
    keys.push_back(with_gutter(2, {first + 4, first + 5}));
    if (leaf.copies != Copies::one)
      keys.push_back(fmt::format("replicas: {{copies: {}}}", leaf.copies == Copies::all ? "all" : "2"));
  }
  if (leaf.caches && has_servers) keys.emplace_back("hot_keys: {cache_ttl: 10s}");
  if (leaf.warms) keys.push_back("warm_from: " + lend("old", server_list({first + 6, first + 7})));
  if (!leaf.warms && keeps_old_pools_)
    lend("old", fmt::format("listen: /{}-old, {}", name, server_list({first + 6, first + 7})));
  if (leaf.mirrors) keys.emplace_back("mirror: {pool: canary, share: 70%}");
  if (leaf.invalidates) keys.emplace_back("also_invalidate: remote");

  const std::vector<std::string> hops = hops_of(index);
  if (!hops.empty()) keys.push_back(fmt::format("prefixes: {{{}}}", fmt::join(hops, ", ")));
  return fmt::format("  {}: {{{}}}\n{}", name, fmt::join(keys, ", "), others);
}

std::vector<config::Pool> PoolShape::pools(const config::Pool& like) const {
  std::string yaml = "pools:\n";
  for (size_t i = 0; i < leaves_.size(); ++i) yaml += is_used(i) ? yaml_of(i) : "";
  yaml += fmt::format("  remote: {{listen: /remote, {}}}\n", server_list({kRemoteMachine}));
  if (yaml.find("canary") != std::string::npos)
    yaml += fmt::format("  canary: {{{}}}\n", server_list({kMachines}));
  world_.trace("the file is\n{}", yaml);
  config::Loaded loaded = config::load_text(yaml, "shape");
  if (!loaded.config) throw std::logic_error(yaml + loaded.report.errors()[0]);
  for (config::Pool& pool : loaded.config->pools) {
    std::tie(pool.placement, pool.timeout, pool.probe_interval, pool.eject_after, pool.read_errors) =
        std::tie(like.placement, like.timeout, like.probe_interval, like.eject_after, like.read_errors);
    std::tie(pool.on_overflow, pool.repair_max_size, pool.handover_window, pool.rebalance, pool.write_acks) =
        std::tie(like.on_overflow, like.repair_max_size, like.handover_window, like.rebalance,
                 like.write_acks);
  }
  return std::move(loaded.config->pools);
}

std::vector<std::set<std::string>> PoolShape::features() const {
  std::vector<std::set<std::string>> all;
  for (size_t i = 0; i < leaves_.size(); ++i) {
    const Leaf& leaf = leaves_[i];
    if (!is_used(i) || (i == 0 && main_is_front_)) continue;
    std::set<std::string>& features = all.emplace_back();
    for (const auto& [name, is_on] : {std::pair{"prefixes", !prefixes_.empty()},
                                      {"gutter", has_gutter(i)},
                                      {"warm_from", leaf.warms},
                                      {"zones", leaf.copies == Copies::zones},
                                      {"all", leaf.copies == Copies::all},
                                      {"also_invalidate", leaf.invalidates},
                                      {"mirror", leaf.mirrors},
                                      {"cache", leaf.caches}}) {
      if (is_on) features.insert(name);
    }
  }
  return all;
}

}  // namespace mcring::testing
