#include "placement/plan.h"

#include <fmt/format.h>

#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>

#include "cli/commands.h"
#include "cli/common.h"
#include "config/compose.h"
#include "protocol/words.h"
#include "routing/routes.h"

namespace mcring::cli {
namespace {

namespace json = boost::json;
using config::Pool;
using placement::Plan;

// A server that keeps its name and changes address needs both to be told apart from itself.
std::string title(const Pool& pool, uint32_t server, const Pool& other) {
  const placement::Member& member = pool.servers[server];
  const bool moved =
      !member.name.empty() && std::ranges::any_of(other.servers, [&](const placement::Member& duplicate) {
        return duplicate.title() == member.name && duplicate.address != member.address;
      });
  return moved ? fmt::format("{} ({})", member.name, member.address.text()) : member.title();
}

std::vector<std::string> titles(const Pool& pool, const Pool& other) {
  std::vector<std::string> all;
  for (uint32_t i = 0; i < pool.servers.size(); ++i) all.push_back(title(pool, i, other));
  return all;
}

json::object as_json(const Plan& plan, const Pool& before, const Pool& after) {
  const std::vector<std::string> from = titles(before, after);
  const std::vector<std::string> to = titles(after, before);
  json::array moves;
  for (const Plan::Move& move : plan.moves)
    moves.push_back({{"from", from[move.from]}, {"to", to[move.to]}, {"fraction", move.fraction}});
  json::array ranges;
  for (const Plan::Range& range : plan.ranges) {
    ranges.push_back(
        {{"first", range.first}, {"last", range.last}, {"from", from[range.from]}, {"to", to[range.to]}});
  }
  return {{"status", "kept"},           {"moved_fraction", plan.moved_fraction},
          {"exact", plan.samples == 0}, {"samples", plan.samples},
          {"moves", std::move(moves)},  {"ranges", std::move(ranges)}};
}

// Keys that move between two servers that both stay are misses that the edit did not need.
double needless_fraction(const Plan& plan, const Pool& before, const Pool& after) {
  double fraction = 0;
  for (const Plan::Move& move : plan.moves) {
    if (std::ranges::count(after.servers, before.servers[move.from]) > 0 &&
        std::ranges::count(before.servers, after.servers[move.to]) > 0) {
      fraction += move.fraction;
    }
  }
  return fraction;
}

std::string remark_on(const placement::Dialect& dialect) {
  using enum placement::Method;
  const bool grows_at_end = dialect.method == jump || dialect.method == wide_jump || dialect.method == ch3;
  return grows_at_end ? fmt::format("; {} is minimal only at the end of the list", dialect.name) : "";
}

void print_plan(const Plan& plan, const Pool& before, const Pool& after, bool with_ranges) {
  fmt::print(
      "pool {}: {} of the keys move, {}\n", after.name, percent(plan.moved_fraction),
      plan.samples > 0
          ? fmt::format("estimated by sampling {} keys, as these placements have no hash ranges in common",
                        plan.samples)
      : after.placement.dialect->method == placement::Method::bounded
          ? "exactly"
          : fmt::format("exactly, in {} hash ranges", plan.ranges.size()));
  if (plan.moves.empty()) return;
  const std::vector<std::string> from = titles(before, after);
  const std::vector<std::string> to = titles(after, before);
  std::vector<std::vector<std::string>> rows{{"from", "to", "keys"}};
  for (const Plan::Move& move : plan.moves)
    rows.push_back({from[move.from], to[move.to], percent(move.fraction)});
  fmt::print("{}", table(rows, 2));
  if (const double needless = needless_fraction(plan, before, after); needless > 0) {
    fmt::print("  {} move between servers that the edit leaves as they are{}\n", percent(needless),
               remark_on(*after.placement.dialect));
  }
  if (!with_ranges || plan.ranges.empty()) return;
  rows = {{"first", "last", "from", "to"}};
  for (const Plan::Range& range : plan.ranges) {
    rows.push_back({fmt::format("{:#010x}", range.first), fmt::format("{:#010x}", range.last),
                    from[range.from], to[range.to]});
  }
  fmt::print("\n{}", table(rows, 4));
}

// Pools pair up by name. Two files with one pool each are compared whatever it is called.
const Pool* counterpart(const Pool& pool, const config::Config& own, const config::Config& other) {
  return own.pools.size() == 1 && other.pools.size() == 1 ? other.pools.data() : other.find_pool(pool.name);
}

json::array prefix_moves(const config::Config& before, const config::Config& after, bool prints) {
  routing::Names entrances = routing::entrances_of(after);
  std::erase_if(entrances, [&before](const std::string& name) { return before.find_pool(name) == nullptr; });
  const auto or_null = [](const std::string& pool) {
    return pool.empty() ? json::value() : json::value(pool);
  };
  const auto in_words = [](const std::string& pool) { return pool.empty() ? "no pool" : "pool " + pool; };
  json::array moves;
  for (const routing::Move& move :
       moves_between(routing::routes_of(before), routing::routes_of(after), entrances)) {
    const std::string prefix = protocol::percent_encoded(move.prefix);
    moves.push_back({{"pool", move.entrance},
                     {"prefix", prefix},
                     {"from", or_null(move.from)},
                     {"to", or_null(move.to)}});
    if (!prints) continue;
    fmt::print(
        "pool {}: {} move from {} to {}{}\n", move.entrance,
        prefix.empty() ? "the keys with no other prefix" : fmt::format("the keys with prefix \"{}\"", prefix),
        in_words(move.from), in_words(move.to), move.from == move.to ? ", under other names" : "");
  }
  return moves;
}

}  // namespace

int plan(const Options& options) {
  const config::Config old_file = load_config(options.file);
  const config::Config new_file = load_config(options.new_file);
  const config::Config before = compose(old_file);
  const config::Config after = compose(new_file);
  json::array moved_prefixes = prefix_moves(before, after, !options.json);
  json::object pools;
  const auto unpaired = [&](const Pool& pool, std::string_view status) {
    pools[pool.name] = {{"status", status}, {"moved_fraction", 1.0}};
    if (!options.json) fmt::print("pool {}: {}\n", pool.name, status);
  };
  for (const Pool& pool : after.pools) {
    const Pool* old = counterpart(pool, after, before);
    if (old == nullptr) {
      unpaired(pool, "added");
      continue;
    }
    require_all_servers(old_file, *old);
    require_all_servers(new_file, pool);
    if (old->servers.empty() || pool.servers.empty()) {
      pools[pool.name] = {{"status", "kept"}, {"moved_fraction", old->servers.empty() ? 0.0 : 1.0}};
      continue;
    }
    const placement::Placement from(old->placement, old->servers);
    const placement::Placement to(pool.placement, pool.servers);
    const Plan moves = placement::plan(from, to);
    const bool has_replicas = old->copies > 1 || pool.copies > 1;
    const double copied =
        has_replicas ? share_with_new_copy(from, old->copies, to, pool.copies) : moves.moved_fraction;
    if (options.json) {
      (pools[pool.name] = as_json(moves, *old, pool)).as_object()["copied_fraction"] = copied;
      continue;
    }
    if (has_replicas)
      fmt::print(
          "pool {}: by sampling, {} of the keys get a copy on a new server; the rest is about first copies\n",
          pool.name, percent(copied));
    print_plan(moves, *old, pool, !options.summary);
  }
  for (const Pool& pool : before.pools) {
    if (counterpart(pool, before, after) == nullptr) unpaired(pool, "removed");
  }
  json::object report{{"pools", std::move(pools)}};
  if (!moved_prefixes.empty()) report["prefixes"] = std::move(moved_prefixes);
  if (options.json) fmt::print("{}\n", json::serialize(report));
  return 0;
}

}  // namespace mcring::cli
